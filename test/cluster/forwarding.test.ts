import { createHash, randomBytes } from "node:crypto";
import { once } from "node:events";
import { buffer } from "node:stream/consumers";
import { describe, expect, test } from "vitest";
import { WebSocket, WebSocketServer } from "ws";
import { newSessionId } from "../../src/cluster/cluster.js";
import { needs } from "../support/machine.js";
import { Queue } from "../support/queue.js";
import { startRedis } from "../support/services.js";
import { deployment, sharedPostgres, startNodes } from "./support.js";

const digest = (bytes) => createHash("sha256").update(bytes).digest("hex");

/** Two nodes. What is sent to `url`, on the first, comes out of `arrivals` on the second. */
async function twoNodes(settings) {
  const [entry, owner] = await startNodes(2, settings);
  const arrivals = new Queue();
  const webSockets = new WebSocketServer({ noServer: true });
  for (const { core } of [entry, owner]) {
    core.router.mount("/session", {
      async request(visit, response) {
        if (await core.cluster.forward(visit.query.get("id") ?? "", visit, response)) return;
        if (core === owner.core) arrivals.push({ visit, response });
        else response.writeHead(404).end();
      },
      async upgrade(visit) {
        if (await core.cluster.forwardUpgrade(visit.query.get("id") ?? "", visit)) return;
        webSockets.handleUpgrade(visit.request, visit.socket, visit.head, (socket) => arrivals.push(socket));
      },
    });
  }
  return { entry, owner, arrivals, url: `${entry.url}/session?id=${newSessionId(owner.core.cluster)}` };
}

describe.runIf(needs("initdb", "redis-server"))("forwarding", () => {
  const postgres = sharedPostgres();

  describe.each(["PostgreSQL", "Redis"])("over %s", (bus) => {
    const settings = async () =>
      deployment(postgres.url, {
        trustProxy: ["127.0.0.1"],
        bus: bus === "Redis" ? (await startRedis()).url : undefined,
      });

    test("carries a request and its reply whole, with the client's address", async () => {
      const { url, arrivals } = await twoNodes(await settings());
      const body = randomBytes(1_500_000);
      const headers = { "x-forwarded-for": "203.0.113.9", cookie: "a=1", origin: "https://app.example" };
      const replied = fetch(url, { method: "PUT", body, headers });

      const { visit, response } = await arrivals.next();
      expect(visit).toMatchObject({ path: "/session", address: "203.0.113.9", request: { method: "PUT", headers } });
      response.writeHead(201, { "set-cookie": ["b=2", "c=3"] }).end(await buffer(visit.request));
      const reply = await replied;
      expect([reply.status, reply.headers.getSetCookie()]).toEqual([201, ["b=2", "c=3"]]);
      expect(reply.headers.get("access-control-allow-origin")).toBe("https://app.example");
      expect(digest(await reply.bytes())).toBe(digest(body));
    });

    test("carries a WebSocket both ways, and its close", async () => {
      const { url, arrivals } = await twoNodes(await settings());
      const client = new WebSocket(url.replace("http", "ws"));
      const [served] = await Promise.all([arrivals.next(), once(client, "open")]);
      served.on("message", (bytes) => served.send(bytes, () => served.close(4000)));
      const sent = randomBytes(700_000);
      client.send(sent);
      const [[echoed], [code]] = await Promise.all([once(client, "message"), once(client, "close")]);
      expect([digest(echoed), code]).toEqual([digest(sent), 4000]);
    });
  });

  test("streams a reply, and tells the owner when the client leaves", async () => {
    const { url, arrivals } = await twoNodes(deployment(postgres.url));
    const replied = fetch(url);
    const { response } = await arrivals.next();
    response.write("first");
    const reader = (await replied).body?.getReader();
    expect(Buffer.from((await reader.read()).value).toString()).toBe("first");
    await Promise.all([once(response, "close"), reader.cancel()]);
  });

  test("answers 503 if the owner goes away, and then no longer forwards", async () => {
    const { url, entry, owner, arrivals } = await twoNodes(deployment(postgres.url));
    const replied = fetch(url);
    await arrivals.next();
    await owner.stop();
    expect(await (await replied).json()).toMatchObject({ error: { code: "unavailable" } });
    await expect.poll(async () => (await fetch(url)).status).toBe(404);
    for (const id of ["", "x", "00000000abc", "%00%ff", "'; --"]) {
      expect((await fetch(`${entry.url}/session?id=${id}`)).status).toBe(404);
    }
  });
});
