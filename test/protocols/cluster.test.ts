import { describe, expect, test } from "vitest";
import { deployment, sharedPostgres, startNodes } from "../cluster/support.js";
import { poll, presencePath, publishPath, request } from "../pubnub/clients.js";
import { connectPusher, serverSdk } from "../pusher/clients.js";
import { needs } from "../support/machine.js";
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
