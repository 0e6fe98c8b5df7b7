import { describe, expect, test } from "vitest";
import { deployment, sharedPostgres, startNodes } from "../cluster/support.js";
import { poll, presencePath, publishPath, request } from "../pubnub/clients.js";
import { connectPusher, serverSdk } from "../pusher/clients.js";
import { connectClient, openClient } from "../socketio/clients.js";
import { needs } from "../support/machine.js";
import { startProxy } from "../support/proxy.js";
import { fillRoom, kinds, protocols, ROOM } from "./speakers.js";

describe.runIf(needs("initdb", "pg_ctl"))("on two nodes", () => {
  const postgres = sharedPostgres();
  const channels = [{ match: "*", subscribe: "anyone", publish: "anyone", presence: true }];
  const start = () => startNodes(2, deployment(postgres.url, { protocols, channels }));

  test("every protocol shares one room and one list", async () => {
    const nodes = await start();
    const speakers = await fillRoom(...nodes);
    await speakers[0].say(ROOM, "é🌊");
    for (const speaker of speakers) expect(await speaker.hear(ROOM)).toBe("é🌊");
    for (const node of nodes) {
      const { users }: any = await (await serverSdk(node).get({ path: `/channels/${ROOM}/users` })).json();
      expect(users.map(({ id }) => id).sort()).toEqual(kinds.toSorted());
    }
  });

  test("a Socket.IO client polls through either node, and recovers on the one that is left", async () => {
    const nodes = await start();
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

  test.each([4, 2])("Socket.IO client %i upgrades through a node that does not hold its session", async (version) => {
    const [home, other] = await start();
    const proxy = await startProxy(other.port);
    const client = openClient(home.url, { version, transportOptions: { websocket: { port: proxy.port } } });
    client.socket.emit("subscribe", "a");
    let sent = 0;
    const publish = () => client.call("publish", { channel: "a", data: sent++ });
    while (client.socket.io.engine.transport?.name !== "websocket") await Promise.all([publish(), publish()]);
    await publish();
    expect(await client.payloads(sent)).toEqual([...Array(sent).keys()]);
    await client.call("publish", { channel: "a", data: Buffer.of(0, 255) });
    expect([...(await client.next())[0]]).toEqual([0, 255]);
    expect([proxy.accepted, home.core.connections.size, other.core.connections.size]).toEqual([1, 1, 0]);

    client.socket.io.reconnection(false);
    proxy.cut();
    await expect.poll(() => home.core.connections.size).toBe(0);
  });

  test("Pusher's API on one node covers the connections of the other", async () => {
    const [here, there] = await start();
    const near = await connectPusher(here, { user: { id: "bob", watchlist: ["ada"] } });
    const far = await connectPusher(there, { user: { id: "ada" } });
    expect(await near.userEvents.next()).toEqual({ event: "online", data: ["ada"] });
    await near.join("a");
    await far.join("b");
    const { next } = await far.join("a");

    const api = serverSdk(here);
    expect(await (await api.get({ path: "/channels", params: { info: "subscription_count" } })).json()).toEqual({
      channels: { a: { subscription_count: 2 }, b: { subscription_count: 1 } },
    });
    await api.trigger("a", "own", 1, { socket_id: far.pusher.connection.socket_id });
    await api.trigger(["a", "cache-a"], "other", 2);
    expect((await next()).event).toBe("other");
    expect((await (await far.join("cache-a")).next()).data).toBe(2);

    await api.terminateUserConnections("ada");
    expect((await far.errors.next()).code).toBe(4009);
    expect(await near.userEvents.next()).toEqual({ event: "offline", data: ["ada"] });
  });

  test("PubNub's requests may alternate between nodes", async () => {
    const nodes = await start();
    let turn = 0;
    const anyNode = () => nodes[turn++ % 2];
    let { t } = await poll(anyNode(), "a,a-pnpres");
    const heard: unknown[] = [];
    const hear = async (count: number) => {
      while (heard.length < count) {
        const page = await poll(anyNode(), "a,a-pnpres", { tt: t.t });
        heard.push(...page.m.map(({ d }) => d.action ?? d));
        t = page.t;
      }
      return heard.splice(0);
    };

    const numbers = Array.from({ length: 40 }, (_, index) => index);
    const hearing = hear(numbers.length);
    for (const number of numbers) await request(nodes[number % 2], publishPath("a", `${number}`));
    expect(await hearing).toEqual(numbers);

    const bob = (node, rest: string, query = {}) =>
      request(node, presencePath(`/channel/a${rest}`), { uuid: "bob", ...query });
    for (const node of nodes) await bob(node, "/heartbeat");
    for (const [index, mood] of ["up", "down", "up"].entries()) {
      await bob(nodes[index % 2], "/uuid/bob/data", { state: JSON.stringify({ mood }) });
      expect((await bob(nodes[(index + 1) % 2], "/uuid/bob")).body.payload).toEqual({ mood });
    }
    await bob(nodes[0], "/leave");
    expect(await hear(5)).toEqual(["join", "state-change", "state-change", "state-change", "leave"]);

    await bob(nodes[1], "/heartbeat", { heartbeat: "1" });
    expect(await hear(2)).toEqual(["join", "timeout"]);
  });
});
