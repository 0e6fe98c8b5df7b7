// Two nodes behind round-robin are in test/cluster/proxy.test.ts.
import { once } from "node:events";
import { chmodSync, writeFileSync } from "node:fs";
import { createServer, request } from "node:http";
import type { AddressInfo } from "node:net";
import { join } from "node:path";
import { expect, test } from "vitest";
import { afterTest, findProgram, freePort, needs, tempDir } from "../support/machine.js";
import { spawnProcess } from "../support/process.js";
import { startServer, wideOpen } from "../support/server.js";
import { open, range, watch } from "./support.js";

/** nginx with nothing set but where to pass requests, so it buffers replies and passes no WebSocket. */
async function plainNginx(target: number): Promise<string> {
  const folder = tempDir();
  chmodSync(folder, 0o755);
  const port = await freePort();
  const paths = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"].map((kind) => `${kind}_temp_path ${kind};`);
  const site = `server { listen 127.0.0.1:${port}; location / { proxy_pass http://127.0.0.1:${target}; } }`;
  const main = "daemon off; master_process off; pid pid; events {}";
  writeFileSync(join(folder, "nginx.conf"), `${main} http { access_log off; ${paths.join(" ")} ${site} }`);
  spawnProcess(findProgram("nginx") as string, ["-p", folder, "-c", "nginx.conf", "-e", "stderr"]);
  const url = `http://127.0.0.1:${port}`;
  await expect
    .poll(() =>
      fetch(`${url}/healthz`).then(
        ({ ok }) => ok,
        () => false,
      ),
    )
    .toBe(true);
  return url;
}

/** Passes a reply on only once it has all of it, whatever its headers ask, and refuses WebSockets. */
async function bufferingProxy(port: number): Promise<string> {
  const proxy = createServer((incoming, response) => {
    const { method, url: path, headers } = incoming;
    const outgoing = request({ host: "127.0.0.1", port, method, path, headers }, (reply) => {
      const pass = (chunks) => response.writeHead(reply.statusCode as number, reply.headers).end(Buffer.concat(chunks));
      reply.toArray().then(pass, () => response.destroy());
    });
    incoming.pipe(outgoing).on("error", () => response.destroy());
    response.on("close", () => outgoing.destroy());
  });
  proxy.on("upgrade", (_, socket) => socket.destroy());
  await once(proxy.listen(0, "127.0.0.1"), "listening");
  afterTest(() => proxy.close().closeAllConnections());
  return `http://127.0.0.1:${(proxy.address() as AddressInfo).port}`;
}

/** Each message has to arrive before the next is published, so none can be sitting in a buffer. */
async function converse(client) {
  const { got } = watch(client, "a");
  for (const n of range(5)) {
    await client.publish("a", n);
    expect(await got.next()).toBe(n);
  }
}

test.runIf(needs("nginx"))("nginx at its defaults gets SSE, and passes it on promptly", async () => {
  const server = await startServer(wideOpen);
  const client = open(await plainNginx(server.port));
  await converse(client);
  // Together these are past its limit for one request's body.
  await Promise.all(range(12).map(() => client.publish("b", "波".repeat(50_000))));
  expect([client.transport, client.errors.items]).toEqual(["sse", []]);
});

test("a proxy that buffers everything gets polling", async () => {
  const server = await startServer(wideOpen);
  const client = open(await bufferingProxy(server.port), { connectTimeout: 500 });
  await converse(client);
  expect(client.transport).toBe("poll");
});
