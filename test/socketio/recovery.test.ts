import { describe, expect, test } from "vitest";
import { spawnServer } from "../support/process.js";
import { startServer } from "../support/server.js";
import { connectClient, connectRaw, settings } from "./clients.js";

const closed = { ...settings, channels: [{ match: "public.*", subscribe: "anyone" }] };
const rows = (server) => server.core.log.store.query({ sql: "SELECT name, left_at FROM socketio_subscriptions" });

describe.each(["websocket", "polling"])("on %s", (transport) => {
  const options = { transports: [transport] };

  test("a client that has had no message yet gets those since it subscribed", async () => {
    const server = await startServer(settings);
    const client = await connectClient(server.url, options);
    await server.publish("a", "before");
    await client.subscribe("a");
    const recovered = await client.away(async () => {
      for (const n of [1, 2, 3]) await server.publish("a", n);
    });
    await server.publish("a", 4);
    expect(recovered).toBe(true);
    expect(await client.payloads(4)).toEqual([1, 2, 3, 4]);
  });

  test("it reconnects by itself after a restart, and has each message once", async () => {
    const server = await startServer(settings);
    const client = await connectClient(server.url, options);
    await client.subscribe("a.*");
    const back = client.until("connect");
    await server.publish("a.x", 1);
    await server.publish("a.y", 2);
    await server.restart();
    await server.publish("a.x", 3);
    await back;
    await server.publish("a.x", 4);
    expect(client.socket.recovered).toBe(true);
    expect(await client.payloads(4)).toEqual([1, 2, 3, 4]);
  });
});

test("it recovers thousands of messages after the server was killed", async () => {
  const server = await spawnServer(settings);
  const client = await connectClient(server.url, { transports: ["websocket"], reconnection: false });
  await client.subscribe("a");
  const dropped = client.until("disconnect");
  await server.kill();
  await dropped;
  await server.start();
  const numbers = [...Array(3000).keys()];
  for (let from = 0; from < numbers.length; from += 1000) {
    const messages = numbers.slice(from, from + 1000).map((data) => ({ channel: "a", data }));
    await server.call("/v1/publish", { json: { messages } });
  }
  client.socket.connect();
  expect(await client.payloads(numbers.length)).toEqual(numbers);
  expect(client.socket.recovered).toBe(true);
});

test("each name is replayed only from when it was subscribed to, and not once it was left", async () => {
  const server = await startServer(settings);
  const client = await connectClient(server.url);
  await client.subscribe("a");
  await client.subscribe("left");
  await server.publish("b.1", "too early");
  await client.subscribe("b.*");
  await client.call("unsubscribe", "left");
  for (const round of [1, 2]) {
    const recovered = await client.away(async () => {
      for (const channel of ["left", "b.1", "a"]) await server.publish(channel, `${channel} ${round}`);
    });
    expect(recovered).toBe(true);
    expect(await client.payloads(2)).toEqual([`b.1 ${round}`, `a ${round}`]);
  }
});

test("access is checked again", async () => {
  const server = await startServer(closed);
  const client = await connectClient(server.url, { token: await server.token({ user: "ada", subscribe: ["secret"] }) });
  await client.subscribe("secret");
  await client.subscribe("public.a");
  const recovered = await client.away(async () => {
    client.socket.auth = { token: await server.token({ user: "ada" }) };
    await server.publish("secret", "hidden");
    await server.publish("public.a", "open");
  });
  expect(recovered).toBe(false);
  expect(await client.next("tidewire:unsubscribed")).toMatchObject([
    { channel: "secret", error: { code: "forbidden" } },
  ]);
  expect(await client.payloads(1)).toEqual(["open"]);
});

test("another user, or a client that had said goodbye, starts afresh", async () => {
  const server = await startServer(closed);
  const client = await connectClient(server.url, { token: await server.token({ user: "ada" }) });
  await client.subscribe("public.a");
  const recovered = await client.away(async () => {
    client.socket.auth = { token: await server.token({ user: "eve" }) };
    await server.publish("public.a", "for ada");
  });
  expect(recovered).toBe(false);
  await client.subscribe("public.b");
  await server.publish("public.b", "for eve");
  expect(await client.payloads(1)).toEqual(["for eve"]);

  client.socket.disconnect();
  await expect.poll(() => rows(server)).toMatchObject([{ name: "public.a" }]);
  client.socket.connect();
  await client.until("connect");
  expect(client.socket.recovered).toBe(false);
});

test("expired messages are a gap, and no recovery", async () => {
  const channels = [{ match: "*", subscribe: "anyone", history: { maxMessages: 2 } }];
  const server = await startServer({ ...settings, channels });
  const client = await connectClient(server.url);
  await client.subscribe("a");
  const recovered = await client.away(async () => {
    for (const n of [1, 2, 3, 4]) await server.publish("a", n);
  });
  expect(recovered).toBe(false);
  expect((await client.next("tidewire:gap"))[0]).toMatchObject({ channel: "a", reason: "expired" });
  expect(await client.payloads(2)).toEqual([3, 4]);
  expect(await client.away(() => {})).toBe(true);
});

test.each([[["busy", "brief"]], [["b*"]]])("so are those that lie far into what %j missed", async (names) => {
  const channels = [{ match: "brief", subscribe: "anyone", history: { maxMessages: 1 } }, ...settings.channels];
  const server = await startServer({ ...settings, channels });
  const client = await connectClient(server.url, { transports: ["websocket"] });
  for (const name of names) await client.subscribe(name);
  const numbers = [...Array(1000).keys()];
  const miss = (brief: string[]) =>
    client.away(async () => {
      await server.call("/v1/publish", { json: { messages: numbers.map((data) => ({ channel: "busy", data })) } });
      for (const data of brief) await server.publish("brief", data);
    });

  expect(await miss(["kept"])).toBe(true);
  expect(await client.payloads(1001)).toEqual([...numbers, "kept"]);
  expect(await miss(["lost", "kept"])).toBe(false);
  expect(await client.payloads(1001)).toEqual([...numbers, "kept"]);
  expect((await client.next("tidewire:gap"))[0]).toMatchObject({ channel: "brief", reason: "expired" });
});

test("an offset that is no cursor is a gap", async () => {
  const server = await startServer(settings);
  const first = await connectRaw(server.url);
  first.ws.send('421["subscribe","a"]');
  await first.next("431");
  const second = await connectRaw(server.url, JSON.stringify({ pid: first.connected.pid, offset: "nonsense" }));
  expect(second.connected.pid).not.toBe(first.connected.pid);
  expect(await second.next("42")).toContain('"reason":"unknown_cursor"');
});

test("the old connection, when it ends late, takes nothing from the new one", async () => {
  const server = await startServer(settings);
  const old = await connectRaw(server.url);
  old.ws.send('421["subscribe","a"]');
  await old.next("431");
  const { pid } = old.connected;
  const fresh = await connectRaw(server.url, JSON.stringify({ pid }));
  expect(fresh.connected.pid).toBe(pid);
  old.ws.send("41");
  old.ws.send("1");
  await old.closed;
  await server.publish("a", "still here");
  expect(await fresh.next("42")).toContain("still here");
  expect(await rows(server)).toEqual([{ name: "a", left_at: null }]);
});

test("subscriptions that nobody came back for are removed", async () => {
  const server = await startServer({ ...settings, protocols: { socketio: { recovery: "1ms" } } });
  const client = await connectClient(server.url, { reconnection: false });
  await client.subscribe("a");
  await server.restart();
  await expect.poll(() => rows(server)).toEqual([]);
});

test("it can be turned off", async () => {
  const server = await startServer({ ...settings, protocols: { socketio: { recovery: "0s" } } });
  expect(Object.keys((await connectRaw(server.url)).connected)).toEqual(["sid"]);
});
