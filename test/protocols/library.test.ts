import { once } from "node:events";
import { createServer as createHttpServer } from "node:http";
import { expect, test } from "vitest";
import { connectGlue } from "../glue/wire.js";
import { connectPubNub } from "../pubnub/clients.js";
import { app, connectPusher, openWire, serverSdk } from "../pusher/clients.js";
import { connectClient, openClient, startLibrary } from "../socketio/clients.js";
import { afterTest } from "../support/machine.js";
import { connectAnonymous, protocols } from "./speakers.js";

test("Pusher and PubNub work inside an application's own server, which keeps its routes", async () => {
  const http = createHttpServer((_, response) => response.end("the application's"));
  (await startLibrary({ protocols })).attach(http);
  await once(http.listen(0, "127.0.0.1"), "listening");
  afterTest(() => http.close().closeAllConnections());
  const address = http.address() as { port: number };

  const pusher = await (await connectPusher(address)).join("a");
  const pubnub = connectPubNub(address, 11);
  await pubnub.subscribe(["a"]);
  await serverSdk(address).trigger("a", "e", { n: 1 });
  expect([(await pusher.next()).data, ...(await pubnub.payloads(1))]).toEqual([{ n: 1 }, { n: 1 }]);
  for (const path of ["/app/home", "/apps/list", "/v2/mine"]) {
    expect(await (await fetch(`http://127.0.0.1:${address.port}${path}`)).text()).toBe("the application's");
  }
});

test("`authenticate` names a Pusher client by its request", async () => {
  const server = await startLibrary({
    protocols,
    channels: [{ match: "inbox.{user}", subscribe: "users" }],
    authenticate: ({ url }) => ({ user: /&session=(\w+)/.exec(url)?.[1] }),
  });
  const wire = await openWire(new URL(server.url), `/app/${app.key}?protocol=7&session=ada`);
  expect((await wire.ask("pusher:subscribe", { channel: "inbox.ada" })).event).toMatch(/succeeded/);
  expect((await wire.ask("pusher:subscribe", { channel: "inbox.bob" })).data.status).toBe(403);
});

test("whom `authenticate` refuses gets no open channel in any protocol, and in Pusher only what is signed", async () => {
  const server = await startLibrary({ protocols, authenticate: () => Promise.reject(new Error("No strangers")) });
  const address = { url: server.url, port: Number(new URL(server.url).port) };
  expect((await openClient(server.url).until("connect_error")).data.code).toBe("unauthorized");
  for (const kind of ["glue", "pusher", "pubnub-11"] as const) {
    await expect((await connectAnonymous(address, kind)).subscribe("a"), kind).rejects.toBeDefined();
  }

  const wire = await openWire(address);
  const sdk = serverSdk(address);
  const signed = { channel: "private-a", ...sdk.authorizeChannel(wire.socketId, "private-a") };
  expect((await wire.ask("pusher:subscribe", signed)).event).toMatch(/succeeded/);
  expect((await wire.ask("pusher:subscribe", { channel: "a" })).data.status).toBe(401);
  await wire.ask("pusher:signin", sdk.authenticateUser(wire.socketId, { id: "ada" }));
  expect(await wire.frames.next()).toMatchObject({ event: "pusher_internal:subscription_succeeded", channel: "a" });
});

test("when the application takes back a pattern, what the client opened with it ends too", async () => {
  const server = await startLibrary({ protocols, channels: [] });
  server.onConnection((socket) => socket.subscribe("room.*"));
  const [socketIo, glue] = [await connectClient(server.url), await connectGlue(server.url)];
  for (const client of [socketIo, glue]) await client.subscribe("room.1");
  for (const socket of server.sockets) socket.unsubscribe("room.*");
  expect(await socketIo.next("tidewire:unsubscribed")).toMatchObject([{ channel: "room.1" }]);
  expect(await glue.error()).toMatchObject({ code: "unauthorized", channel: "room.1" });
  expect(await server.publish("room.1", "unheard")).toMatchObject({ offset: 1 });
  await socketIo.call("unsubscribe", "nothing");
  expect(socketIo.events.items).toEqual([]);
});
