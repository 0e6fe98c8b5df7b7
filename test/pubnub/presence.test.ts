import { describe, expect, test } from "vitest";
import { startServer } from "../support/server.js";
import { connectPubNub, poll, presencePath, publishPath, request, secretKey, settings, versions } from "./clients.js";

const heartbeat = (server, channel: string, query) =>
  request(server, presencePath(`/channel/${channel}/heartbeat`), query);
const uuidsIn = async (server, channel: string) =>
  (await request(server, presencePath(`/channel/${channel}`))).body.uuids;

describe.each(versions)("SDK %i", (version) => {
  test("sees joins, state and leaves, its own join first", async () => {
    const server = await startServer(settings());
    const ada = connectPubNub(server, version, { uuid: "ada" });
    await ada.subscribe(["room.a"], { withPresence: true });
    expect(await ada.presence.next()).toMatchObject({ action: "join", uuid: "ada", channel: "room.a", occupancy: 1 });

    const bob = connectPubNub(server, version, { uuid: "bob" });
    await bob.subscribe(["room.a", "room.b"]);
    expect(await ada.presence.next()).toMatchObject({ action: "join", uuid: "bob", occupancy: 2 });
    await bob.call("setState", { channels: ["room.a"], state: { mood: "🌊" } });
    expect(await ada.presence.next()).toMatchObject({ action: "state-change", uuid: "bob", state: { mood: "🌊" } });

    const here = await ada.call("hereNow", { channels: ["room.a"], includeState: true });
    expect(here.channels["room.a"].occupants).toMatchObject([{ uuid: "ada" }, { uuid: "bob", state: { mood: "🌊" } }]);
    expect(await ada.call("hereNow", { channels: ["room.a", "room.b"] })).toMatchObject({
      totalChannels: 2,
      totalOccupancy: 3,
    });
    expect((await bob.call("whereNow", {})).channels).toEqual(["room.a", "room.b"]);
    expect((await bob.call("getState", { channels: ["room.a", "room.b"] })).channels).toEqual({
      "room.a": { mood: "🌊" },
      "room.b": {},
    });

    bob.sdk.unsubscribe({ channels: ["room.a"] });
    expect(await ada.presence.next()).toMatchObject({ action: "leave", uuid: "bob", occupancy: 1 });
  });

  test("a wildcard shows the presence of the channels that it opens", async () => {
    const server = await startServer(settings());
    const watcher = connectPubNub(server, version);
    await watcher.subscribe(["room.*"], { withPresence: true });
    await heartbeat(server, "room.secret", {
      uuid: "spy",
      auth: await server.token({ user: "spy", subscribe: ["room.secret"] }),
    });
    await heartbeat(server, "room.a", { uuid: "bob" });
    expect(await watcher.presence.next()).toMatchObject({ action: "join", uuid: "bob", channel: "room.a" });
    expect(Object.keys((await watcher.call("hereNow", {})).channels)).toEqual(["room.a"]);
    expect((await watcher.call("whereNow", { uuid: "spy" })).channels).toEqual([]);
  });
});

test("a silent client times out, and one that is polling does not", async () => {
  const server = await startServer(settings());
  const { t } = await poll(server, "room.a");
  const held = poll(server, "room.a", { uuid: "polling", heartbeat: "1", tt: t.t });
  await expect.poll(() => uuidsIn(server, "room.a")).toEqual(["polling"]);
  const watcher = connectPubNub(server, 11, { uuid: "watcher" });
  await watcher.subscribe(["room.a"], { withPresence: true });
  await heartbeat(server, "room.a", { uuid: "silent", heartbeat: "1" });
  expect(await watcher.presence.next(({ action }) => action !== "join")).toMatchObject({
    action: "timeout",
    uuid: "silent",
  });
  expect(await uuidsIn(server, "room.a")).toEqual(["polling", "watcher"]);
  await server.publish("room.a", "the end");
  await held;
});

test("presence events and messages between two polls come once, in order", async () => {
  const server = await startServer(settings());
  const { t } = await poll(server, "room.a,room.a-pnpres");
  await heartbeat(server, "room.a", { uuid: "bob" });
  await server.publish("room.a", "between");
  await request(server, presencePath("/channel/room.a/leave"), { uuid: "bob" });
  await expect.poll(() => uuidsIn(server, "room.a")).toEqual([]);
  const page = await poll(server, "room.a,room.a-pnpres", { tt: t.t });
  expect(page.m.map(({ d }) => d.action ?? d)).toEqual(["join", "between", "leave"]);
  await server.publish("room.a", "next");
  expect((await poll(server, "room.a,room.a-pnpres", { tt: page.t.t })).m).toMatchObject([{ d: "next" }]);
});

test("a claimed uuid cannot be, change or remove a user, and state cannot pass for a token's info", async () => {
  const server = await startServer(settings());
  const auth = await server.token({ user: "ada", info: { role: "guest" } });
  await heartbeat(server, "room.a", { uuid: "ada", auth, state: '{"room.a":{"role":"admin"}}' });
  await request(server, presencePath("/channel/room.a/leave"), { uuid: "ada" });
  await request(server, presencePath("/channel/room.a/uuid/ada/data"), { uuid: "ada", state: '{"x":1}' });
  expect((await server.call("/v1/channels/room.a/presence")).members).toEqual([
    { user: "ada", info: { role: "guest", state: { role: "admin" } } },
    { user: "pubnub:ada", claimed: true, info: { state: { x: 1 } } },
  ]);
  const other = await request(server, presencePath("/channel/room.a/uuid/bob/data"), {
    uuid: "ada",
    auth,
    state: "{}",
  });
  expect(other.status).toBe(403);

  await server.http("/v1/revocations", { json: { user: "ada" } });
  await expect.poll(async () => (await server.call("/v1/channels/room.a/presence")).count).toBe(1);
});

test("a claim never looks like a user to a reader who has a token", async () => {
  const server = await startServer(settings());
  const reader = connectPubNub(server, 11, { authKey: await server.token({ user: "bob" }) });
  await reader.subscribe(["room.a"], { withPresence: true });
  await heartbeat(server, "room.a", { uuid: "ada", state: '{"room.a":{"x":1}}' });
  expect(await reader.presence.next(({ uuid }) => uuid !== "bob")).toMatchObject({ uuid: "pubnub:ada" });
  const { occupants } = (await reader.call("hereNow", { channels: ["room.a"] })).channels["room.a"];
  expect(occupants.map(({ uuid }) => uuid)).toEqual(["bob", "pubnub:ada"]);
  const stateOf = async (uuid) => (await reader.call("getState", { uuid, channels: ["room.a"] })).channels["room.a"];
  expect([await stateOf("ada"), await stateOf("pubnub:ada")]).toEqual([{}, { x: 1 }]);

  const senders = [{ uuid: "ada" }, { authKey: await server.token({ user: "ada" }) }, { uuid: "back end", secretKey }];
  for (const sender of senders)
    await connectPubNub(server, 11, sender).call("publish", { channel: "room.a", message: 1 });
  const shown = ["pubnub:ada", "ada", "back end"];
  expect((await reader.messages.take(3)).map(({ publisher }) => publisher)).toEqual(shown);
  const { channels } = await reader.call("fetchMessages", { channels: ["room.a"] });
  expect(channels["room.a"].map(({ uuid }) => uuid)).toEqual(shown);
});

test("nor to anyone while that user is on the channel", async () => {
  const server = await startServer(settings());
  await heartbeat(server, "room.a", { auth: await server.token({ user: "ada" }) });
  const { t } = await poll(server, "room.a");
  for (const uuid of ["ada", "guest"]) {
    await heartbeat(server, "room.a", { uuid });
    await request(server, publishPath("room.a", "1"), { uuid });
  }
  expect(await uuidsIn(server, "room.a")).toEqual(["ada", "pubnub:ada", "guest"]);
  await request(server, presencePath("/channel/room.a/leave"), { uuid: "ada" });
  await expect.poll(() => uuidsIn(server, "room.a")).toEqual(["ada", "guest"]);
  const { m } = await poll(server, "room.a,room.a-pnpres", { tt: t.t });
  expect(m.map(({ i, d }) => i ?? d.uuid)).toEqual(["pubnub:ada", "pubnub:ada", "guest", "guest", "pubnub:ada"]);
});

test("presence needs the right to subscribe, and a rule that has it", async () => {
  const server = await startServer(settings());
  for (const rest of ["", "/heartbeat", "/leave", "/uuid/ada", "/uuid/ada/data"]) {
    expect(
      (await request(server, presencePath(`/channel/members.a${rest}`), { uuid: "ada", state: "{}" })).status,
    ).toBe(403);
  }
  expect((await heartbeat(server, "open.a", { uuid: "ada" })).status).toBe(200);
  expect((await request(server, presencePath("/channel/open.a"))).body.message).toMatch(/"presence": true/);
});
