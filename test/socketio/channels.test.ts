import { describe, expect, onTestFinished, test, vi } from "vitest";
import { startServer } from "../support/server.js";
import { connectSocket } from "../support/socket.js";
import { connectClient, connectRaw, openClient, settings } from "./clients.js";

const text = 'héllo 世界 😀 \u2028 "quoted" \u001e 3:4';
const guarded = {
  ...settings,
  channels: [
    { match: "public.*", subscribe: "anyone" },
    { match: "chat.*", subscribe: "users", publish: "users", presence: true },
    { match: "typing", subscribe: "anyone", history: false },
  ],
};

describe.each([
  { version: 4, transports: ["websocket"] },
  { version: 4, transports: ["polling"] },
  { version: 2, transports: ["websocket"] },
  { version: 2, transports: ["polling"] },
])("client $version on $transports", (options) => {
  test("publishes and receives text and bytes", async () => {
    const server = await startServer(settings);
    const [client, native] = await Promise.all([connectClient(server.url, options), connectSocket(server.url)]);
    await Promise.all([client.subscribe("café.*"), native.subscribe("café.1")]);

    const { ok } = await client.call("publish", { channel: "café.1", data: { text }, event: "said" });
    expect(ok).toMatchObject({ channel: "café.1", offset: 1 });
    expect(await client.next("said")).toEqual([{ text }, "café.1", ok.cursor]);
    expect(await native.next("message")).toMatchObject({ event: "said", data: { text } });

    await client.call("publish", { channel: "café.1", data: Buffer.of(0, 255, 4) });
    expect([...(await client.next())[0]]).toEqual([0, 255, 4]);
    expect(await native.next("message")).toMatchObject({ encoding: "base64", data: "AP8E" });
  });

  test("is held to the rules, and named by its token", async () => {
    const server = await startServer(guarded);
    const visitor = await connectClient(server.url, options);
    await expect(visitor.subscribe("chat.a")).rejects.toMatchObject({ code: "unauthorized" });
    await expect(visitor.subscribe("chat.*")).rejects.toMatchObject({ code: "unauthorized" });
    visitor.socket.emit("publish", { channel: "public.a", data: 1 });
    expect(await visitor.next("tidewire:error")).toMatchObject([{ code: "unauthorized" }]);

    const ada = await connectClient(server.url, { ...options, token: await server.token({ user: "ada" }) });
    await expect(ada.subscribe("secret")).rejects.toMatchObject({ code: "forbidden" });
    await ada.call("publish", { channel: "chat.a", data: 1 });
    expect((await server.call("/v1/channels/chat.a/messages")).messages).toMatchObject([{ user: "ada" }]);
  });

  test("gets an event named like one of its own as a message", async () => {
    const server = await startServer(settings);
    const client = await connectClient(server.url, options);
    await client.subscribe("a");
    const names = ["connect", "disconnect", "tidewire:gap", ...(options.version === 2 ? ["error", "__proto__"] : [])];
    for (const event of names) await server.publish("a", event, { event });
    expect(await client.payloads(names.length)).toEqual(names);
    expect(client.socket.connected).toBe(true);
  });

  test("stays connected through heartbeats", async () => {
    const server = await startServer({ ...settings, heartbeat: "250ms" });
    const client = await connectClient(server.url, { ...options, reconnection: false });
    const beats = options.version === 4 ? "ping" : "pong";
    for (let i = 0; i < 4; i++) await new Promise((resolve) => client.socket.io.once(beats, resolve));
    expect(await client.subscribe("a")).toHaveProperty("cursor");
  });
});

test.each([4, 2])("client %i loses and repeats nothing as it upgrades", async (version) => {
  const server = await startServer(settings);
  const client = openClient(server.url, { version });
  client.socket.emit("channel", "a");
  let sent = 0;
  const publish = () => client.call("publish", { channel: "a", data: sent++ });
  while (client.socket.io.engine.transport?.name !== "websocket") await Promise.all([publish(), publish()]);
  await publish();
  expect(await client.payloads(sent)).toEqual([...Array(sent).keys()]);
  expect([...server.core.connections.all()].map(({ link }) => link.transport)).toEqual(["websocket"]);
});

test("a payload keeps its digits, and loses its line breaks", async () => {
  const server = await startServer(settings);
  const { ws, next } = await connectRaw(server.url);
  ws.send('42["subscribe","a"]');
  ws.send('42["publish", {"channel":"a","data":{"n":\n9007199254740993,"f":1.10}}]');
  expect(await next("42")).toContain('["message",{"n":9007199254740993,"f":1.10},"a","');
});

test("a message comes once however many names match, and not after unsubscribing", async () => {
  const server = await startServer(guarded);
  const client = await connectClient(server.url);
  for (const name of ["public.a", "public.a", "public.*", "typing"]) await client.subscribe(name);
  await server.publish("public.a", 1);
  for (const name of ["public.a", "public.*"]) expect(await client.call("unsubscribe", name)).toEqual({ ok: {} });
  await server.publish("public.a", 2);
  await server.publish("typing", 3);
  expect(await client.payloads(1)).toEqual([1]);
  expect(await client.next()).toEqual([3, "typing", null]);
});

test("a wrong call gets an error and keeps its connection", async () => {
  const server = await startServer({ ...settings, limits: { messageBytes: 1000, subscriptionsPerConnection: 1 } });
  const client = await connectClient(server.url, { reconnection: false });
  const code = async (name, ...values) => (await client.call(name, ...values)).error?.code;
  const deep = JSON.parse("[".repeat(200) + "]".repeat(200));

  for (const name of [7, null, {}, "", "a*b", "a\nb"]) expect(await code("subscribe", name)).toBe("bad_request");
  for (const data of [undefined, deep, { file: Buffer.of(1) }]) {
    expect(await code("publish", { channel: "a", data })).toBe("bad_request");
  }
  expect(await code("publish", "a")).toBe("bad_request");
  expect(await code("publish", { channel: "a", data: "x".repeat(999) })).toBe("too_large");
  expect(await code("publish", { channel: "a", data: "x".repeat(998) })).toBeUndefined();
  expect(await code("dance")).toBe("not_found");
  expect([await code("subscribe", "a"), await code("subscribe", "b")]).toEqual([undefined, "rate_limited"]);
});

test("a publish with a key is stored once", async () => {
  const client = await connectClient((await startServer(settings)).url);
  const first = await client.call("publish", { channel: "a", data: 1, key: "k" });
  expect(await client.call("publish", { channel: "a", data: 1, key: "k" })).toEqual({
    ok: { ...first.ok, duplicate: true },
  });
});

test("a bad token or an unknown namespace is refused", async () => {
  const server = await startServer(settings);
  expect((await openClient(server.url, { token: "nonsense" }).until("connect_error")).data.code).toBe("unauthorized");
  expect((await openClient(server.url, { token: { a: 1 } }).until("connect_error")).data.code).toBe("unauthorized");
  expect((await openClient(`${server.url}/other`).until("connect_error")).message).toBe("Invalid namespace");
  const old = openClient(server.url, { version: 2, token: "nonsense" });
  expect(await old.until("error")).toMatch(/token/);
  expect(old.socket.connected).toBe(false);
});

test("a revoked user is sent away for good, and an expired one comes back with a new token", async () => {
  const server = await startServer(guarded);
  const ada = await connectClient(server.url, { token: await server.token({ user: "ada" }) });
  const ended = ada.until("disconnect");
  await server.call("/v1/revocations", { json: { user: "ada" } });
  expect(await ended).toBe("io server disconnect");

  const lifetimes = ["30s"];
  const auth = (done) =>
    server.token({ user: "bob", expires: lifetimes.pop() ?? "1h" }).then((token) => done({ token }));
  const bob = await connectClient(server.url, { auth });
  await bob.subscribe("chat.a");
  vi.useFakeTimers({ toFake: ["Date"], now: Date.now() + 31_000, shouldAdvanceTime: true });
  onTestFinished(() => void vi.useRealTimers());
  await bob.until("connect");
  expect(await bob.next("tidewire:error")).toMatchObject([{ code: "token_expired" }]);
  expect(bob.socket.recovered).toBe(true);
});

test("users are on the channel's list of members", async () => {
  const server = await startServer(guarded);
  const ada = await connectClient(server.url, { token: await server.token({ user: "ada", info: { hat: 1 } }) });
  const bob = await connectClient(server.url, { version: 2, token: await server.token({ user: "bob" }) });
  expect(await ada.subscribe("chat.a")).toMatchObject({ count: 1, members: [{ user: "ada", info: { hat: 1 } }] });
  await bob.subscribe("chat.a");
  await ada.events.next(([name, member]) => name === "tidewire:join" && member.user === "bob");
  expect(await server.call("/v1/channels/chat.a/presence")).toMatchObject({ count: 2 });
  bob.socket.close();
  expect(await ada.next("tidewire:leave")).toEqual([{ channel: "chat.a", user: "bob" }]);
});

test("the path can be moved", async () => {
  const server = await startServer({ ...settings, protocols: { socketio: { path: "live" } } });
  await connectClient(server.url, { path: "/live" });
  await connectClient(server.url, { path: "/live", addTrailingSlash: false });
  expect((await fetch(`${server.url}/socket.io/?EIO=4&transport=polling`)).status).toBe(404);
});
