import { describe, expect, test } from "vitest";
import { parseConfig } from "../../src/config/schema.js";
import { connectGlue } from "../glue/wire.js";
import { connectPubNub, poll, request } from "../pubnub/clients.js";
import { connectPusher, serverSdk } from "../pusher/clients.js";
import { connectClient } from "../socketio/clients.js";
import { startServer } from "../support/server.js";
import { connectSocket } from "../support/socket.js";
import { connectAnonymous, connectUser, fillRoom, kinds, protocols, ROOM } from "./speakers.js";

const settings = {
  protocols,
  channels: [{ match: "news.secret" }, { match: "news.*", subscribe: "anyone" }, { match: "vault.*" }],
};

test("every protocol reaches every other, in one order, with its text intact", async () => {
  const server = await startServer(settings);
  const speakers = await fillRoom(server);
  for (const [index, kind] of kinds.entries()) {
    const text = `${kind}: naïve 日本語 🌊 "quoted" \\ 50% & \u2028`;
    await speakers[index].say(ROOM, text);
    // Pusher alone does not echo a client's event to it.
    const hearers = speakers.filter((_, each) => each !== index || kind !== "pusher");
    for (const hearer of hearers) expect(await hearer.hear(ROOM)).toBe(text);
  }
  const { messages } = await server.call(`/v1/channels/${ROOM}/messages`);
  expect(messages.map(({ user }) => user)).toEqual(kinds);
});

test("an object from Pusher's back end arrives as an object, or in Glue as its JSON", async () => {
  const server = await startServer(settings);
  const speakers = await fillRoom(server);
  const data = { text: "é🌊", list: [1, null] };
  await serverSdk(server).trigger(ROOM, "message", data);
  for (const [index, kind] of kinds.entries()) {
    expect(await speakers[index].hear(ROOM)).toEqual(kind === "glue" ? JSON.stringify(data) : data);
  }
});

test("presence is one list, in every protocol that can show it", async () => {
  const server = await startServer(settings);
  const token = await server.token({ user: "native", subscribe: [ROOM] });
  const native = await connectSocket(server.url, { token });
  await native.subscribe(ROOM);
  const pusher = await (await connectPusher(server, { member: { user_id: "pusher" } })).join(ROOM);
  const pubnub = connectPubNub(server, 11, { authKey: await server.token({ user: "pubnub-11", subscribe: [ROOM] }) });
  await pubnub.subscribe([ROOM], { withPresence: true });

  // Three of these are second devices of the users above.
  await fillRoom(server);
  const everyone = kinds.toSorted();
  const except = (...users: string[]) => everyone.filter((user) => !users.includes(user));
  const sorted = (items, field: string) => items.map((item) => item[field]).sort();
  expect(sorted(await native.lines.take(6, ({ op }) => op === "join"), "user")).toEqual(except("native"));
  expect(sorted(await pubnub.presence.take(5), "uuid")).toEqual(except("native", "pusher"));
  await expect.poll(() => Object.keys(pusher.channel.members.members).sort()).toEqual(everyone);

  expect(sorted((await server.call(`/v1/channels/${ROOM}/presence`)).members, "user")).toEqual(everyone);
  expect(sorted((await pubnub.call("hereNow", { channels: [ROOM] })).channels[ROOM].occupants, "uuid")).toEqual(
    everyone,
  );
  const { users }: any = await (await serverSdk(server).get({ path: `/channels/${ROOM}/users` })).json();
  expect(sorted(users, "id")).toEqual(everyone);
});

test("subscribers are listed while the rules give their channel presence", async () => {
  let presence = false;
  const channels = () => [{ match: "hall", subscribe: "users", presence }];
  const readRules = () => parseConfig({ channels: channels() }).channels;
  const server = await startServer({ protocols, channels: channels() }, { readRules });
  for (const kind of ["glue", "socket.io-4"] as const) await (await connectUser(server, kind)).subscribe("hall");
  await (await connectPusher(server, { user: { id: "pusher" } })).join("hall");
  const listed = () => Array.from(server.core.presence.members("hall"), ({ user }) => user).sort();

  for (presence of [true, false]) {
    await server.core.reloadRules?.();
    await expect.poll(listed).toEqual(presence ? ["glue", "pusher", "socket.io-4"] : []);
  }
});

test("a user whose info is too large to list is refused that channel, and keeps the connection", async () => {
  const server = await startServer(settings);
  const token = await server.token({ user: "ada", subscribe: [ROOM], info: "x".repeat(5000) });
  for (const client of [await connectGlue(server.url, { token }), await connectClient(server.url, { token })]) {
    await expect(client.subscribe(ROOM)).rejects.toMatchObject({ code: "too_large" });
    await client.subscribe("news.a");
  }
  expect(Object.fromEntries(server.core.hub.subscriberCounts())).toEqual({ "news.a": 2 });
});

describe.each(kinds)("%s", (kind) => {
  test("is refused on a closed channel, by name and by pattern, with or without a user", async () => {
    const server = await startServer(settings);
    // A refusal stops a PubNub client for all its channels, so each attempt has a client of its own.
    for (const connect of [connectAnonymous, connectUser]) {
      for (const name of ["vault.a", "vault.*", "news.secret", "@system.revocations", "@*"]) {
        await expect((await connect(server, kind)).subscribe(name), name).rejects.toBeDefined();
      }
      await expect((await connect(server, kind)).say("news.a", "unwelcome")).rejects.toBeDefined();
    }
    await expect((await connectAnonymous(server, kind)).subscribe(ROOM)).rejects.toBeDefined();
    expect(await server.core.log.store.lastOffset("news.a")).toBe(0);
  });

  test("hears nothing of a closed channel beside an open one", async () => {
    const server = await startServer(settings);
    const speaker = await connectAnonymous(server, kind);
    // Pusher's protocol has no patterns.
    const name = kind === "pusher" ? "news.open" : "*";
    await speaker.subscribe(name);
    for (const channel of ["news.secret", "vault.a", ROOM, "news.open"]) await server.publish(channel, channel);
    expect(await speaker.hear(name)).toBe("news.open");
  });
});

test("no protocol's history shows a closed channel", async () => {
  const server = await startServer({ ...settings, channels: [{ match: "cache-secret" }, ...settings.channels] });
  for (const channel of ["news.secret", "cache-secret", "private-cache-a", "news.open"])
    await server.publish(channel, channel);

  expect((await server.http("/v1/channels/news.secret/messages", { token: null })).status).toBe(401);
  const native = await connectSocket(server.url);
  await expect(native.subscribe("news.secret", { after: "start" })).rejects.toMatchObject({ code: "unauthorized" });
  await native.subscribe("*", { after: "start" });
  expect((await native.next("message")).data).toBe("news.open");

  const pusher = await connectPusher(server, { signer: serverSdk(server, { secret: "a guess" }) });
  for (const name of ["cache-secret", "private-cache-a"])
    await expect(pusher.join(name)).rejects.toMatchObject({ status: 401 });

  const denied = { category: "PNAccessDeniedCategory" };
  for (const version of [4, 11] as const) {
    const { call } = connectPubNub(server, version);
    await expect(call("history", { channel: "news.secret" })).rejects.toMatchObject(denied);
    await expect(call("fetchMessages", { channels: ["news.open", "news.secret"] })).rejects.toMatchObject(denied);
    await expect(call("history", { channel: "news.*" })).rejects.toMatchObject({ statusCode: 400 });
  }
  const counts = `/v3/history/sub-key/${protocols.pubnub.subscribeKey}/message-counts/news.secret`;
  expect((await request(server, counts, { timetoken: "1" })).status).toBe(403);
  expect((await poll(server, "news.secret", { tt: "1" })).status).toBe(403);
  expect((await poll(server, "*", { tt: "1" })).m).toMatchObject([{ d: "news.open" }]);
});
