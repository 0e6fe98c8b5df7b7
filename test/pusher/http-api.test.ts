import { mkdirSync, writeFileSync } from "node:fs";
import { connect } from "node:net";
import { text } from "node:stream/consumers";
import { expect, test } from "vitest";
import { tempDir } from "../support/machine.js";
import { startServer } from "../support/server.js";
import { connectSocket } from "../support/socket.js";
import { app, connectPusher, serverSdk, settings } from "./clients.js";

const get = async (server, path: string, params = {}) => (await serverSdk(server).get({ path, params })).json();

test("a trigger reaches several channels, leaves out one socket, and reports on them", async () => {
  const server = await startServer(settings());
  const [excluded, other] = [await connectPusher(server), await connectPusher(server, { member: { user_id: "ada" } })];
  const [missing, hearing] = [await excluded.join("public.a"), await other.join("public.a")];
  const room = await other.join("presence-room");
  const response = await serverSdk(server).trigger(["public.a", "presence-room"], "first", 1, {
    socket_id: excluded.pusher.connection.socket_id,
    info: "user_count,subscription_count",
  });
  expect(await response.json()).toEqual({
    channels: { "public.a": { subscription_count: 2 }, "presence-room": { user_count: 1, subscription_count: 1 } },
  });
  expect(await (await serverSdk(server).trigger("public.a", "second", 2)).json()).toEqual({});
  expect([await hearing.next(), await room.next(), await missing.next()].map(({ data }) => data)).toEqual([1, 1, 2]);
});

test("a batch keeps its order, and is stored whole or not at all", async () => {
  const server = await startServer(settings({}, { limits: { messageBytes: 8 } }));
  const { events } = await (await connectPusher(server)).join("public.a");
  const event = (data: string, info?: string) => ({ channel: "public.a", name: "e", data, info });
  await expect(serverSdk(server).triggerBatch([event("lost"), event("123456789")])).rejects.toMatchObject({
    status: 413,
  });
  const response = await serverSdk(server).triggerBatch([event("one"), event("éééé", "subscription_count")]);
  expect(await response.json()).toEqual({ batch: [{}, { subscription_count: 1 }] });
  expect((await events.take(2)).map(({ data }) => data)).toEqual(["one", "éééé"]);
});

test("it tells which channels are occupied, and by whom", async () => {
  const server = await startServer(settings());
  const client = await connectPusher(server, { user: { id: "ada" } });
  await client.join("presence-room");
  await client.join("cache-a");
  const native = await connectSocket(server.url);
  await native.subscribe("public.é");
  await native.subscribe("public.*");
  await serverSdk(server).trigger("cache-a", "e", { n: 1 });

  expect(await get(server, "/channels")).toEqual({ channels: { "cache-a": {}, "presence-room": {}, "public.é": {} } });
  expect(await get(server, "/channels", { filter_by_prefix: "presence-", info: "user_count" })).toEqual({
    channels: { "presence-room": { user_count: 1 } },
  });
  expect(await get(server, "/channels/public.é", { info: "subscription_count,cache" })).toEqual({
    occupied: true,
    subscription_count: 1,
    cache: null,
  });
  expect(await get(server, "/channels/public.empty")).toEqual({ occupied: false });
  expect((await get(server, "/channels/cache-a", { info: "cache" })).cache).toEqual({
    data: '{"n":1}',
    ttl: expect.any(Number),
  });
  expect(await get(server, "/channels/presence-room/users")).toEqual({ users: [{ id: "ada" }] });
  for (const [path, info] of [
    ["/channels", "user_count"],
    ["/channels/cache-a", "user_count"],
    ["/channels/cache-a/users", ""],
  ]) {
    await expect(get(server, path, { info })).rejects.toMatchObject({ status: 400 });
  }
});

test("terminating a user closes the connections that signed in as them", async () => {
  const server = await startServer(settings());
  const [gone, staying] = [
    await connectPusher(server, { user: { id: "u é" } }),
    await connectPusher(server, { user: { id: "b" } }),
  ];
  await serverSdk(server).terminateUserConnections("u é");
  expect((await gone.errors.next()).code).toBe(4009);
  await expect.poll(() => gone.pusher.connection.state).toBe("disconnected");
  await staying.join("public.a");
});

test("a signature covers the raw bytes, the query and the time", async () => {
  const server = await startServer(settings());
  const path = `/apps/${app.appId}/events`;
  const body = '{ "name":"e",  "channel":"public.a",\n"data":"🌊" }';
  const sdk: any = serverSdk(server);
  const query = sdk.createSignedQueryString({ method: "POST", path, body });
  const status = async (query: string, body: string) =>
    (await fetch(`${server.url}${path}?${query}`, { method: "POST", body })).status;

  expect(await status(query, body.replace("public.a", "public.b"))).toBe(401);
  expect(await status(`${query}&extra=1`, body)).toBe(401);
  expect(await status(sdk.createSignedQueryString({ method: "POST", path }), body)).toBe(401);
  expect(await status("", body)).toBe(401);
  const stale = query.replace(/auth_timestamp=\d+/, "auth_timestamp=1000").replace(/&auth_signature=.*/, "");
  expect(await status(`${stale}&auth_signature=${sdk.config.token.sign(`POST\n${path}\n${stale}`)}`, body)).toBe(401);
  await expect(serverSdk(server, { secret: "wrong" }).trigger("public.a", "e", 1)).rejects.toMatchObject({
    status: 401,
  });

  const bytes = Buffer.from(body);
  const socket = connect(server.port, "127.0.0.1").setNoDelay();
  socket.write(
    `POST ${path}?${query} HTTP/1.1\r\nHost: x\r\nConnection: close\r\nContent-Length: ${bytes.length}\r\n\r\n`,
  );
  // In the middle of the emoji.
  socket.write(bytes.subarray(0, -5), () => setImmediate(() => socket.write(bytes.subarray(-5))));
  expect(await text(socket)).toMatch(/^HTTP\/1.1 200/);
  expect((await server.call("/v1/channels/public.a/messages")).messages).toMatchObject([{ data: "🌊" }]);
});

test("a wrong trigger is refused", async () => {
  const server = await startServer(settings());
  const statuses: [body: any, status: number][] = [
    [{ name: "pusher:error", channel: "public.a", data: "" }, 400],
    [{ name: "e", channel: "public.*", data: "" }, 400],
    [{ name: "e", channel: "public.a", data: {} }, 400],
    [{ name: "e", channels: ["private-encrypted-a", "b"], data: "" }, 400],
    [{ name: "e", data: "" }, 400],
    [{ name: "e", channel: "@room.1", data: "" }, 403],
  ];
  for (const [body, status] of statuses) {
    await expect(serverSdk(server).post({ path: "/events", body }), JSON.stringify(body)).rejects.toMatchObject({
      status,
    });
  }
});

test("the operator's own pages under /app/ are still served", async () => {
  const folder = tempDir();
  mkdirSync(`${folder}/app`);
  writeFileSync(`${folder}/app/page.txt`, "mine");
  const server = await startServer(settings({}, { static: folder }));
  expect(await (await fetch(`${server.url}/app/page.txt`)).text()).toBe("mine");
});
