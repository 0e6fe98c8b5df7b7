import { createECDH, randomBytes } from "node:crypto";
import { once } from "node:events";
import { createServer } from "node:http";
import { buffer } from "node:stream/consumers";
import ece from "http_ece";
import { afterTest } from "../support/machine.js";
import { Queue } from "../support/queue.js";

/** A push service and its browser in one: it takes pushes on loopback, and decrypts them. */
export async function startPushService() {
  const privateKey = createECDH("prime256v1");
  const keys = { p256dh: privateKey.generateKeys("base64url"), auth: randomBytes(16).toString("base64url") };
  const pushes = new Queue();
  /** The answers to the next pushes. After them it is 201. */
  const statuses: number[] = [];
  const server = createServer(async (request, response) => {
    const plain = ece.decrypt(await buffer(request), { version: "aes128gcm", privateKey, authSecret: keys.auth });
    response.writeHead(statuses.shift() ?? 201).end();
    pushes.push({ ...JSON.parse(plain), headers: request.headers });
  }).listen(0, "127.0.0.1");
  await once(server, "listening");
  afterTest(() => server.close());
  const { port } = server.address() as any;
  return { port, pushes, statuses, subscription: { endpoint: `http://127.0.0.1:${port}/push`, keys } };
}
