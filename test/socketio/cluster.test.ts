import { describe, expect, test } from "vitest";
import { needs } from "../support/machine.js";
import { startProxy } from "../support/proxy.js";
import { startServer } from "../support/server.js";
import { startPostgres } from "../support/services.js";
import { connectClient, settings } from "./clients.js";

describe.runIf(needs("initdb"))("on PostgreSQL", () => {
  test("a client polls through either node, and recovers on the one that is left", async () => {
    const shared = { ...settings, store: (await startPostgres()).url, secret: "s".repeat(32), apiKey: "k".repeat(32) };
    const nodes = [await startServer(shared), await startServer(shared)];
    const proxy = await startProxy(...nodes.map(({ port }) => port));
    // With no agent, each request is a new connection, and so goes to the next node.
    const client = await connectClient(proxy.url, { transports: ["polling"] });
    await client.subscribe("a");
    for (const n of [1, 2, 3]) await client.call("publish", { channel: "a", data: n });
    expect(await client.payloads(3)).toEqual([1, 2, 3]);
    expect(proxy.accepted).toBeGreaterThan(4);

    const [home, other] = nodes[0].core.connections.size > 0 ? nodes : nodes.toReversed();
    const recovered = await client.away(async () => {
      await home.stop();
      await other.publish("a", 4);
      client.socket.io.uri = other.url;
      client.socket.io.opts.port = other.port;
    });
    expect(recovered).toBe(true);
    expect(await client.payloads(1)).toEqual([4]);
  });
});
