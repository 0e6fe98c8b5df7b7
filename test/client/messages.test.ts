import { describe, expect, onTestFinished, test, vi } from "vitest";
import { everything, open, publishAll, range, reach, setUp, TRANSPORTS, watch } from "./support.js";

describe.each(TRANSPORTS)("over %s", (transport) => {
  test("publishes keep their order, and their subscriber hears them without waiting for ready", async () => {
    const { client } = await setUp(transport);
    const { got } = watch(client, "a");
    const receipts = await Promise.all(range(1500).map((n) => client.publish("a", n)));
    expect(client.transport).toBe(transport);
    expect(receipts.map(({ offset }) => offset)).toEqual(range(1500, 1));
    expect(await got.take(1500)).toEqual(range(1500));
  });

  test("digits, bytes and awkward text arrive as they were sent", async () => {
    const { client } = await setUp(transport);
    const channel = 'a,"data":';
    const messages = client.subscribe(channel)[Symbol.asyncIterator]();
    const next = async () => (await messages.next()).value as any;
    const bytes = Uint8Array.from(range(70_000));
    const text = `line\r\ndata: \u2028 \0 ${"🌊".repeat(50_000)}`;

    await client.publish(channel, '{"id":\n9007199254740993,"data":1.10}', { raw: true, event: ',"data":' });
    await client.publish(channel, bytes);
    await client.publish(channel, text);
    await client.publish(channel, new DataView(bytes.buffer, 1, 2));
    const first = await next();
    expect(first.raw).toBe('{"id":9007199254740993,"data":1.10}');
    expect(first).toMatchObject({ op: "message", channel, offset: 1, event: ',"data":' });
    expect(Buffer.compare((await next()).data, bytes)).toBe(0);
    expect((await next()).data).toBe(text);
    expect((await next()).data).toEqual(Uint8Array.of(1, 2));
  });

  test("what cannot be published rejects, and the next goes through on the same connection", async () => {
    const { client, server } = await setUp(transport, { limits: { messageBytes: 1000 } });
    const { id } = client;
    const watcher = watch(client, "a");
    const circular: any = {};
    circular.self = circular;
    const deep = JSON.parse("[".repeat(200) + "]".repeat(200));
    for (const bad of [circular, 1n, undefined, deep]) {
      await expect(client.publish("a", bad)).rejects.toMatchObject({ code: "bad_request" });
    }
    await expect(client.publish("a", '1}\n{"op":"x"', { raw: true })).rejects.toMatchObject({ code: "bad_request" });
    await expect(client.publish("a*", 1)).rejects.toMatchObject({ code: "bad_request" });
    for (const size of [999, 9_000_000]) {
      await expect(client.publish("a", "x".repeat(size))).rejects.toMatchObject({ code: "too_large" });
    }
    await client.publish("a", "x".repeat(998));
    expect(await everything(server, watcher)).toEqual(["x".repeat(998)]);
    expect(client.id).toBe(id);
  });

  test("a refusal rejects ready, ends the loop, and needs no one to await it", async () => {
    const { client } = await setUp(transport, { channels: [] });
    client.subscribe("unawaited");
    const subscription = client.subscribe("closed");
    await expect(subscription.ready).rejects.toMatchObject({ code: "unauthorized" });
    await expect(subscription[Symbol.asyncIterator]().next()).rejects.toMatchObject({ code: "unauthorized" });
  });

  test("subscriptions to one name each start where they asked", async () => {
    const { client, server } = await setUp(transport);
    const { receipts } = await publishAll(server, "__proto__", range(10));
    const starts = [{ last: 2 }, { after: "start" }, {}, { after: receipts[4].cursor }, { after: "nonsense" }];
    const watchers = starts.map((start) => watch(client, "__proto__", start));
    const pattern = watch(client, "__*", { last: 1 });
    await Promise.all([...watchers, pattern].map(({ ready }) => ready));
    await server.publish("__proto__", 10);
    await server.publish("__proto__", "end");

    const expected = [range(3, 8), range(11), [10], range(6, 5), ["gap:unknown_cursor", 10], [9, 10]];
    for (const [index, { got }] of [...watchers, pattern].entries()) {
      expect(await got.take(expected[index].length + 1)).toEqual([...expected[index], "end"]);
    }
    for (const watcher of watchers.slice(1)) watcher.close();
    expect(await everything(server, watchers[0])).toEqual([]);
  });

  test("channels that are added while one streams cause no gap or repeat on it", async () => {
    const { client, server } = await setUp(transport);
    const first = watch(client, "a");
    await first.ready;
    for (const n of range(20)) {
      await Promise.all([server.publish("a", n), watch(client, n % 2 ? `b${n}` : "a", { last: 3 }).ready]);
    }
    expect(await everything(server, first)).toEqual(range(20));
  });

  test("a subscription toggled 50 times delivers once, and is one member", async () => {
    const channels = [{ match: "*", subscribe: "users", presence: true }];
    const { server, dial } = await setUp(transport, { channels });
    const ada = dial({ token: await server.token({ user: "ada", info: { hat: 1 } }) });
    await reach(ada, "connected");
    const stray = vi.fn();
    for (const _ of range(50)) ada.subscribe("room", stray).close();
    const room = watch(ada, "room");
    await room.ready;
    await server.publish("room", 1);
    expect(await everything(server, room)).toEqual([1]);
    expect(stray).not.toHaveBeenCalled();
    expect(room.members).toEqual([{ user: "ada", info: { hat: 1 } }]);
    expect((await server.call("/v1/channels/room/presence")).count).toBe(1);
  });

  test("joins and leaves agree with the list, also those that were missed while offline", async () => {
    const channels = [{ match: "*", subscribe: "users", presence: true }];
    const { server, dial, proxy } = await setUp(transport, { channels, presence: { grace: "1m" } });
    const enter = async (user) => {
      const seat = watch(open(server.url, { token: await server.token({ user }) }), "room");
      await seat.ready;
      return seat;
    };
    const ada = dial({ token: await server.token({ user: "ada" }) });
    const room = watch(ada, "room");
    for (const op of ["join", "leave"]) room.on(op, ({ user }) => room.got.push(`${op} ${user}`));
    await room.ready;
    const bob = await enter("bob");
    expect(await room.got.next()).toBe("join bob");

    await proxy.offline(ada);
    bob.close();
    await enter("cy");
    await expect.poll(() => server.core.presence.count("room")).toBe(2);
    proxy.online();
    expect(await room.got.take(2)).toEqual(["leave bob", "join cy"]);
    expect(room.members.map(({ user }) => user).sort()).toEqual(["ada", "cy"]);
  });

  test("a gap is never silent", async () => {
    const { client } = await setUp(transport);
    const warn = vi.spyOn(console, "warn").mockImplementation(() => {});
    onTestFinished(() => warn.mockRestore());
    const loop = client.subscribe("a", { after: "nonsense" })[Symbol.asyncIterator]();
    await expect(loop.next()).rejects.toMatchObject({ code: "gap" });
    client.subscribe("b", () => {}, { after: "nonsense" });
    await expect.poll(() => `${warn.mock.calls}`).toContain("Messages on b were missed (unknown_cursor)");
  });

  test("a handler that throws harms nothing", async () => {
    const { client, server } = await setUp(transport);
    const logged = vi.spyOn(console, "error").mockImplementation(() => {});
    onTestFinished(() => logged.mockRestore());
    client.subscribe("a", ({ data }) => (data === 0 ? Promise.reject(new Error("later")) : JSON.parse("{")));
    const watcher = watch(client, "a");
    await watcher.ready;
    await publishAll(server, "a", range(2));
    expect(await watcher.got.take(2)).toEqual(range(2));
    await expect.poll(() => logged.mock.calls.length).toBe(2);
  });

  test("a reader that falls far behind leaves the backlog on the server, and misses nothing", async () => {
    const { client, server } = await setUp(transport);
    const subscription = client.subscribe<string>("a");
    await subscription.ready;
    const start = subscription.cursor;
    const pad = "x".repeat(500_000);
    for (const n of range(12)) await server.publish("a", { n, pad });
    await expect.poll(() => [...server.core.connections.all()][0].tails.size).toBe(0);
    expect(subscription.cursor).toBe(start);

    const seen: number[] = [];
    for await (const { data, cursor } of subscription as any) {
      expect(subscription.cursor).toBe(cursor);
      if (seen.push(data.n) === 12) break;
    }
    expect(seen).toEqual(range(12));
  });

  test("close ends loops, settles calls, and frees the server's side", async () => {
    const { client, server } = await setUp(transport);
    const loop = client.subscribe("a")[Symbol.asyncIterator]().next();
    const unanswered = client.publish("b", 1);
    client.close();
    await expect(unanswered).rejects.toMatchObject({ code: "interrupted" });
    await expect(client.publish("b", 1)).rejects.toMatchObject({ code: "discarded" });
    await expect(client.subscribe("a").ready).rejects.toMatchObject({ code: "closed" });
    expect(await loop).toMatchObject({ done: true });
    await expect.poll(() => server.core.connections.size).toBe(0);
  });
});
