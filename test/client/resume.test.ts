import { cpSync, rmSync } from "node:fs";
import { setImmediate as nextTurn } from "node:timers/promises";
import { describe, expect, test, vi } from "vitest";
import { afterTest, tempDir } from "../support/machine.js";
import { everything, publishAll, range, reach, setUp, TRANSPORTS, watch } from "./support.js";

const stored = async (server, channel) =>
  (await server.call(`/v1/channels/${channel}/messages?limit=1000`)).messages.map(({ data }) => data);

describe.each(TRANSPORTS)("over %s", (transport) => {
  test("a link that drops before the first message loses none", async () => {
    const { client, server, proxy } = await setUp(transport);
    const states: string[] = [];
    client.on("state", (state) => states.push(state));
    const watcher = watch(client, "a");
    await watcher.ready;
    await proxy.offline(client);
    await publishAll(server, "a", range(3));
    proxy.online();
    expect(await everything(server, watcher)).toEqual(range(3));
    expect(states).toEqual(["reconnecting", "connected"]);
  });

  test("drops in the middle of a replay, with a slow handler, repeat nothing", async () => {
    const { client, server, proxy } = await setUp(transport);
    const pad = "x".repeat(5000);
    await publishAll(
      server,
      "a",
      range(1000).map((n) => [n, pad]),
    );
    const seen: number[] = [];
    const handle = async ({ data: [n], cursor }: any) => {
      if (n % 200 === 1) proxy.cut();
      await nextTurn();
      seen.push(subscription.cursor === cursor ? n : -1);
    };
    const subscription = client.subscribe("a", handle, { after: "start" });
    await server.publish("a", [1000]);
    await expect.poll(() => seen.length).toBeGreaterThan(1000);
    expect(seen).toEqual(range(1001));
  });

  test("an expired cursor gets one gap, however often the link drops, and only for the one who missed", async () => {
    const channels = [{ match: "*", subscribe: "anyone", history: { maxMessages: 2 } }];
    const { client, server, proxy } = await setUp(transport, { channels });
    const { receipts } = await publishAll(server, "a", range(6));
    const live = watch(client, "a");
    const late = watch(client, "a", { after: receipts[0].cursor });
    expect(await late.got.take(3)).toEqual(["gap:expired", 4, 5]);
    const lost = watch(client, "b", { after: "nonsense" });
    expect(await lost.got.next()).toBe("gap:unknown_cursor");
    await proxy.offline(client);
    proxy.online();
    expect(await everything(server, live)).toEqual([]);
    expect(await everything(server, lost)).toEqual([]);
    expect(await late.got.next()).toBe("end");
  });

  test("a store that went back in time, or was wiped, is told as a gap", async () => {
    const { client, server, proxy } = await setUp(transport, { secret: "s".repeat(32), apiKey: "k".repeat(32) });
    const watcher = watch(client, "a");
    await watcher.ready;
    const copy = tempDir();
    await server.stop();
    cpSync(server.data, copy, { recursive: true });
    await server.start();
    await publishAll(server, "a", ["lost", "lost"]);
    await watcher.got.take(2);

    const replaceStore = async (fill: () => void) => {
      await proxy.offline(client);
      await server.stop();
      rmSync(server.data, { recursive: true });
      fill();
      await server.start();
      await publishAll(server, "a", range(3));
      proxy.online();
    };
    await replaceStore(() => cpSync(copy, server.data, { recursive: true }));
    expect(await watcher.got.take(4)).toEqual(["gap:reset", 0, 1, 2]);
    await replaceStore(() => {});
    expect(await watcher.got.next()).toBe("gap:unknown_cursor");
    expect(await everything(server, watcher)).toEqual([]);
  });

  test.each(["up", "down"] as const)("publishes lost on the way %s are stored once, in order", async (direction) => {
    const { client, server, proxy } = await setUp(transport);
    proxy.swallow(direction);
    const leaving = new Promise((resolve) => {
      proxy.onData = (chunk) => chunk.length > 500 && resolve(undefined);
    });
    const early = range(10).map((n) => client.publish("a", n));
    await leaving;
    if (direction === "down") await expect.poll(() => stored(server, "a")).toEqual(range(10));
    await proxy.offline(client);
    const late = range(10, 10).map((n) => client.publish("a", n));
    proxy.online();
    const receipts = await Promise.all([...early, ...late]);
    expect(receipts.map(({ offset }) => offset)).toEqual(range(20, 1));
    expect(receipts[0].duplicate).toBe(direction === "down" || undefined);
    expect(await stored(server, "a")).toEqual(range(20));
  });

  test("offline sends are bounded and timed, and one that was discarded never goes out", async () => {
    const { client, server, proxy } = await setUp(transport, {}, { bufferSize: 2 });
    await proxy.offline(client);
    await expect(client.publish("a", "late", { timeout: 5 })).rejects.toMatchObject({ code: "discarded" });
    const kept = range(2).map((n) => client.publish("a", n));
    await expect(client.publish("a", "extra")).rejects.toMatchObject({ code: "discarded" });
    proxy.online();
    await Promise.all(kept);
    expect(await stored(server, "a")).toEqual(range(2));
  });

  test("a link that goes silent is noticed, and its old connection's end harms nothing", async () => {
    const channels = [{ match: "*", subscribe: "users", presence: true }];
    const { server, proxy, dial, client: idle } = await setUp(transport, { channels, heartbeat: "100ms" });
    idle.close();
    const client = dial({ token: await server.token({ user: "ada" }) });
    const watcher = watch(client, "a");
    await watcher.ready;
    const old = client.id as string;
    client.on("state", () => proxy.resume());
    proxy.swallow();
    await server.publish("a", 1);
    expect(await watcher.got.next()).toBe(1);
    await expect.poll(() => server.core.connections.get(old)).toBeUndefined();
    expect(await everything(server, watcher)).toEqual([]);
    expect(server.core.presence.count("a")).toBe(1);
  });

  test("pings keep a quiet subscription's cursor fresh", async () => {
    const { client, server } = await setUp(transport, { heartbeat: "100ms" });
    const watcher = watch(client, "a");
    await watcher.ready;
    const { cursor } = await server.publish("elsewhere", 1);
    await expect.poll(() => watcher.cursor).toBe(cursor);
  });

  test("a token that lapses offline is replaced, or else ends the client with a clear error", async () => {
    const { server, proxy, dial } = await setUp(transport);
    const brief = await server.token({ user: "ada", expires: "1s" });
    let token = await server.token({ user: "ada" });
    const renewing = dial({ token: () => token });
    const fixed = dial({ token: brief });
    const ended = watch(fixed, "a");
    ended.on("error", ({ code }) => ended.got.push(code));
    const watcher = watch(renewing, "a");
    await watcher.ready;
    await reach(fixed, "closed");
    expect(fixed.error).toMatchObject({ code: "token_expired" });
    expect(await ended.got.next()).toBe("token_expired");

    await proxy.offline(renewing);
    const fresh = token;
    token = brief;
    renewing.on("error", ({ code }) => {
      if (code === "token_expired") token = fresh;
    });
    await server.publish("a", 1);
    proxy.online();
    expect(await everything(server, watcher)).toEqual([1]);
  });

  test("a revoked user stays out", async () => {
    const { server, dial } = await setUp(transport);
    const client = dial({ token: await server.token({ user: "ada" }) });
    await client.subscribe("a").ready;
    await server.call("/v1/revocations", { json: { user: "ada" } });
    await reach(client, "closed");
    expect(client.error?.message).toMatch(/revoked/);
  });
});

test("a token is refreshed with no break in the connection", async () => {
  // The date stands still, so the first token lasts however long the refresh takes.
  vi.useFakeTimers({ toFake: ["Date"], now: Math.floor(Date.now() / 1000) * 1000 + 600 });
  afterTest(() => vi.useRealTimers());
  const { server, dial } = await setUp("poll");
  const lifetimes = ["1s", "1h"];
  const client = dial({ token: () => server.token({ user: "ada", expires: lifetimes.shift() }) });
  await reach(client, "connected");
  const connection = server.core.connections.get(client.id);
  await expect.poll(() => connection?.principal.expires).toBeGreaterThan(Date.now() + 60_000);
  expect(connection?.open).toBe(true);
});

test("a member who reads no messages stays a member after a reconnect, and can still read them all", async () => {
  const channels = [{ match: "*", subscribe: "users", presence: true }];
  const { server, proxy, dial } = await setUp("websocket", { channels, presence: { grace: "0s" } });
  const client = dial({ token: await server.token({ user: "ada" }) });
  const room = client.subscribe("room");
  await room.ready;
  for (const n of range(6)) await server.publish("room", { n, pad: "x".repeat(1_000_000) });
  await client.subscribe("behind those").ready;
  await proxy.offline(client);
  await expect.poll(() => server.core.presence.count("room")).toBe(0);
  proxy.online();
  await expect.poll(() => server.core.presence.count("room")).toBe(1);

  const seen: number[] = [];
  for await (const { data } of room as any) if (seen.push(data.n) === 6) break;
  expect(seen).toEqual(range(6));
});
