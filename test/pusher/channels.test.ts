import Echo from "laravel-echo";
import Pusher from "pusher-js";
import { describe, expect, test } from "vitest";
import { afterTest } from "../support/machine.js";
import { startProxy } from "../support/proxy.js";
import { Queue } from "../support/queue.js";
import { startServer } from "../support/server.js";
import { app, clientOptions, connectPusher, openWire, serverSdk, settings } from "./clients.js";

const ada = { user_id: "ada", user_info: { name: "Åda" } };
const bob = { user_id: 2, user_info: { name: "Bob" } };

describe("channels", () => {
  test("public, private and encrypted channels carry the back end's events", async () => {
    const server = await startServer(settings());
    const client = await connectPusher(server);
    for (const name of ["public.news", "private-orders", "private-encrypted-notes"]) {
      const subscription = await client.join(name);
      await serverSdk(server).trigger(name, "App\\Events\\Said", { text: "héllo 🌊" });
      expect(await subscription.next()).toEqual({ event: "App\\Events\\Said", data: { text: "héllo 🌊" } });
    }
    const { messages } = await server.call("/v1/channels/private-encrypted-notes/messages");
    expect(Object.keys(messages[0].data)).toEqual(["nonce", "ciphertext"]);
  });

  test("data is stored as the JSON that it holds, and reaches Pusher's clients as it was sent", async () => {
    const server = await startServer(settings());
    const wire = await openWire(server);
    await wire.ask("pusher:subscribe", { channel: "public.a" });
    for (const data of ['{"id": 9007199254740993}', "plain text", '"quoted"', ""]) {
      await serverSdk(server).trigger("public.a", "e", data);
      expect(await wire.frames.next()).toEqual({ event: "e", channel: "public.a", data });
    }
    const stored = await (await server.http("/v1/channels/public.a/messages")).text();
    expect(stored).toContain('"data":{"id": 9007199254740993}');
    expect(stored).toContain('"data":"plain text"');
  });

  test("what a client would obey or choke on is left out, and a string stays a string", async () => {
    const server = await startServer(settings());
    const client = await connectPusher(server);
    const [open, encrypted] = [await client.join("public.a"), await client.join("private-encrypted-a")];
    await server.publish("public.a", {}, { event: "pusher_internal:subscription_succeeded" });
    await server.publish("public.a", { code: 4001 }, { event: "pusher:error" });
    await server.publish("public.a", {}, { event: "_defineGetter__" });
    await server.publish("public.a", "123");
    for (const data of [null, "plain", { nonce: "!", ciphertext: "!" }])
      await server.publish("private-encrypted-a", data);
    await serverSdk(server).trigger("private-encrypted-a", "real", { n: 1 });
    expect(await open.next()).toEqual({ event: "message", data: "123" });
    expect(await encrypted.next()).toEqual({ event: "real", data: { n: 1 } });
    expect(client.errors.items).toEqual([]);
  });

  test("a signature opens one channel, to one socket", async () => {
    const server = await startServer(settings({}, { channels: [{ match: "*", subscribe: "anyone" }] }));
    const [wire, other] = [await openWire(server), await openWire(server)];
    const sign = (socket, channel, member?) => serverSdk(server).authorizeChannel(socket.socketId, channel, member);
    const forged = [
      { channel: "private-a", auth: "" },
      { channel: "private-a", ...sign(wire, "private-b") },
      { channel: "private-a", ...sign(other, "private-a") },
      { channel: "private-a", ...serverSdk(server, { secret: "wrong" }).authorizeChannel(wire.socketId, "private-a") },
      { channel: "presence-a", ...sign(wire, "presence-a", ada), channel_data: '{"user_id":"root"}' },
      { channel: "presence-a", ...sign(wire, "presence-a") },
      { channel: "#server-to-user-ada", auth: "" },
    ];
    for (const data of forged) {
      expect(await wire.ask("pusher:subscribe", data)).toMatchObject({
        event: "pusher:subscription_error",
        channel: data.channel,
        data: { type: "AuthError" },
      });
    }
    const answer = await wire.ask("pusher:subscribe", { channel: "private-a", ...sign(wire, "private-a") });
    expect(answer.event).toBe("pusher_internal:subscription_succeeded");
  });

  test("unsubscribing stops events, and makes room under the limit", async () => {
    const server = await startServer(settings({}, { limits: { subscriptionsPerConnection: 1 } }));
    const wire = await openWire(server);
    await wire.ask("pusher:subscribe", { channel: "public.a" });
    expect((await wire.ask("pusher:subscribe", { channel: "public.b" })).data.status).toBe(429);
    wire.send("pusher:unsubscribe", { channel: "public.a" });
    await wire.ask("pusher:subscribe", { channel: "public.b" });
    await server.publish("public.a", 1);
    await server.publish("public.b", 2);
    expect(await wire.frames.next()).toMatchObject({ channel: "public.b", data: "2" });
  });

  test("a client that stops reading catches up from the log", async () => {
    const server = await startServer(settings());
    const wire = await openWire(server);
    await wire.ask("pusher:subscribe", { channel: "public.a" });
    const [tail] = server.core.hub.subscribersOf("public.a");
    wire.ws.pause();
    let sent = 0;
    while (tail.live) await server.publish("public.a", { n: sent++, padding: "x".repeat(500_000) });
    wire.ws.resume();
    expect((await wire.frames.take(sent)).map(({ data }) => JSON.parse(data).n)).toEqual([...Array(sent).keys()]);
  });

  test("presence lists users, not connections", async () => {
    const server = await startServer(settings());
    const first = await (await connectPusher(server, { member: ada })).join("presence-room");
    const tabs = [await connectPusher(server, { member: bob }), await connectPusher(server, { member: bob })];
    await tabs[0].join("presence-room");
    const { members } = (await tabs[1].join("presence-room")).channel;
    expect(members).toMatchObject({ count: 2, me: { id: 2 }, members: { ada: ada.user_info, 2: bob.user_info } });
    expect((await first.next()).data).toEqual({ id: "2", info: bob.user_info });

    tabs[0].pusher.unsubscribe("presence-room");
    await tabs[0].join("public.sync");
    await serverSdk(server).trigger("presence-room", "between", {});
    tabs[1].pusher.disconnect();
    expect((await first.events.take(2)).map(({ event }) => event)).toEqual(["between", "pusher:member_removed"]);
  });

  test("a cache channel starts with the back end's last event, even after a restart", async () => {
    const server = await startServer(settings());
    const early = await (await connectPusher(server)).join("private-cache-price");
    expect((await early.next()).event).toBe("pusher:cache_miss");
    for (const price of [1, 2]) await serverSdk(server).trigger("private-cache-price", "price", { price });
    early.channel.trigger("client-guess", { price: 3 });
    await expect.poll(() => server.core.log.store.lastOffset("private-cache-price")).toBe(3);

    await server.restart();
    const late = await (await connectPusher(server)).join("private-cache-price");
    await serverSdk(server).trigger("private-cache-price", "price", { price: 4 });
    expect((await late.events.take(2)).map(({ data }) => data.price)).toEqual([2, 4]);
    // The first client has come back by itself.
    await early.next("pusher:subscription_succeeded");
  });

  test("subscribers are told how many they are, when that is turned on", async () => {
    const server = await startServer(settings({ subscriptionCount: true }));
    const { events } = await (await connectPusher(server)).join("public.a");
    const other = await connectPusher(server);
    await other.join("public.a");
    await events.next(({ data }) => data.subscription_count === 2);
    events.items.length = 0;
    other.pusher.disconnect();
    expect(await events.next()).toEqual({ event: "pusher:subscription_count", data: { subscription_count: 1 } });
  });
});

describe("client events", () => {
  test("reach the others with the sender's id, and not the sender", async () => {
    const server = await startServer(settings());
    const sender = await (await connectPusher(server, { member: ada })).join("presence-room");
    const hearer = await (await connectPusher(server, { member: bob })).join("presence-room");
    const heard = new Promise((resolve) => hearer.channel.bind("client-typing", (...values) => resolve(values)));
    sender.channel.trigger("client-typing", { text: "ü" });
    expect(await heard).toEqual([{ text: "ü" }, { user_id: "ada" }]);
    hearer.channel.trigger("client-reply", {});
    expect((await sender.events.next(({ event }) => event.startsWith("client-"))).event).toBe("client-reply");
    expect((await server.call("/v1/channels/presence-room/messages")).messages[0].user).toBe("ada");
  });

  test("need a signed channel, the prefix, and keep to the rate and size", async () => {
    const server = await startServer(settings({ clientEventsPerSecond: 2 }, { limits: { messageBytes: 10 } }));
    const wire = await openWire(server);
    for (const channel of ["public.a", "private-a", "private-encrypted-a"]) {
      await wire.ask("pusher:subscribe", { channel, ...serverSdk(server).authorizeChannel(wire.socketId, channel) });
    }
    for (const channel of ["public.a", "private-other", "private-encrypted-a"]) {
      expect((await wire.ask("client-x", {}, channel)).data.message).toMatch(/private or presence channel/);
    }
    expect((await wire.ask("x", {}, "private-a")).data.message).toMatch(/client-/);
    expect((await wire.ask("client-x", "elevenbytes", "private-a")).data.message).toMatch(/10 bytes/);
    for (let count = 0; count < 20; count++) wire.send("client-x", "ten bytes!", "private-a");
    expect((await wire.frames.next()).data.code).toBe(4301);
    await expect.poll(() => server.core.log.store.lastOffset("private-a")).toBeGreaterThan(0);
    expect(await server.core.log.store.lastOffset("public.a")).toBe(0);
  });

  test("can be turned off", async () => {
    const client = await connectPusher(await startServer(settings({ clientEvents: false })));
    (await client.join("private-a")).channel.trigger("client-x", {});
    expect((await client.errors.next()).message).toMatch(/turned off/);
  });
});

describe("users", () => {
  test("one who signs in gets their own events, and stands for themselves in presence", async () => {
    const server = await startServer(settings());
    const client = await connectPusher(server, { user: { id: "u é", user_info: { name: "Ü" } } });
    await serverSdk(server).sendToUser("u é", "note", { n: 1 });
    expect(await client.userEvents.next()).toEqual({ event: "note", data: { n: 1 } });
    expect((await client.join("presence-room")).channel.members.me).toEqual({ id: "u é", info: { name: "Ü" } });
  });

  test("a channel for users opens at sign-in, also when a reconnect subscribes first", async () => {
    const server = await startServer(settings());
    await expect((await connectPusher(server)).join("members.a")).rejects.toMatchObject({ status: 401 });
    const proxy = await startProxy(server.port);
    const subscription = await (await connectPusher(proxy, { user: { id: "ada" } })).join("members.a");
    proxy.cut();
    await subscription.next("pusher:subscription_succeeded");
    await server.publish("members.a", "back");
    expect((await subscription.next("message")).data).toBe("back");
  });

  test("another user's channel stays closed", async () => {
    const server = await startServer(settings());
    const wire = await openWire(server);
    await wire.ask("pusher:signin", serverSdk(server).authenticateUser(wire.socketId, { id: "ada" }));
    expect((await wire.ask("pusher:subscribe", { channel: "#server-to-user-bob" })).data.status).toBe(403);
  });

  test("a forged sign-in ends the connection for good", async () => {
    const server = await startServer(settings());
    const wire = await openWire(server);
    const { auth } = serverSdk(server).authenticateUser(wire.socketId, { id: "ada" });
    expect((await wire.ask("pusher:signin", { auth, user_data: '{"id":"root"}' })).data.code).toBe(4009);
    expect(await wire.closed).toBe(4009);
  });

  test("a watchlist shows who comes and goes", async () => {
    const server = await startServer(settings());
    const early = await connectPusher(server, { user: { id: "early" } });
    const { userEvents } = await connectPusher(server, { user: { id: "ada", watchlist: ["early", "late"] } });
    expect(await userEvents.next()).toEqual({ event: "online", data: ["early"] });
    await connectPusher(server, { user: { id: "stranger" } });
    await connectPusher(server, { user: { id: "late" } });
    early.pusher.disconnect();
    expect(await userEvents.take(2)).toEqual([
      { event: "online", data: ["late"] },
      { event: "offline", data: ["early"] },
    ]);
  });

  test("revoking a user ends their connections, signed in or named by a presence channel", async () => {
    const server = await startServer(settings());
    const clients = [
      await connectPusher(server, { user: { id: "ada" } }),
      await connectPusher(server, { member: ada }),
    ];
    await clients[1].join("presence-room");
    await server.http("/v1/revocations", { json: { user: "ada" } });
    for (const { errors } of clients) expect((await errors.next()).code).toBe(4009);
  });
});

test("Laravel Echo listens, whispers and sees who is here", async () => {
  const server = await startServer(settings());
  const heard = new Queue();
  const [first, second] = [ada, bob].map((member) => {
    const echo = new Echo({
      broadcaster: "reverb",
      key: app.key,
      Pusher,
      withoutInterceptors: true,
      ...clientOptions(server, { member }),
    });
    afterTest(() => echo.disconnect());
    return echo;
  });
  const note = (kind: string) => (data?: unknown) => heard.push([kind, data]);

  first.private("App.Models.User.1").listen("Shipped", note("shipped")).subscribed(note("subscribed"));
  await heard.next();
  await serverSdk(server).trigger("private-App.Models.User.1", "App\\Events\\Shipped", { order: 1 });
  expect(await heard.next()).toEqual(["shipped", { order: 1 }]);

  first
    .join("room")
    .here(note("here"))
    .joining(note("joining"))
    .leaving(note("leaving"))
    .listenForWhisper("typing", note("typing"));
  expect(await heard.next()).toEqual(["here", [ada.user_info]]);
  const room = second.join("room").here(() => room.whisper("typing", { on: true }));
  expect(await heard.take(2)).toEqual([
    ["joining", bob.user_info],
    ["typing", { on: true }],
  ]);
  second.leave("room");
  expect(await heard.next()).toEqual(["leaving", bob.user_info]);
});
