import fc from "fast-check";
import { expect, test } from "vitest";
import { factOf, placeOf } from "../../src/presence/facts.js";
import { fuzzing } from "../support/machine.js";
import { spawnServer } from "../support/process.js";
import { startServer } from "../support/server.js";
import { connectSocket } from "../support/socket.js";
import { enter, logged, rooms, usersOn } from "./support.js";

const start = (grace = "1h", settings = {}) => startServer({ channels: rooms, presence: { grace }, ...settings });

test("members are users, however many tabs they have", async () => {
  const server = await start();
  const ada = await enter(server, "ada", "room.a", { name: "Ada" });
  expect(ada.list).toMatchObject({ count: 1, members: [{ user: "ada", info: { name: "Ada" } }] });

  const tabs = [await enter(server, "bob", "room.a", 7), await enter(server, "bob", "room.a", 7)];
  expect(tabs[1].list.count).toBe(2);
  await tabs[0].call("unsubscribe", { channel: "room.a" });
  await enter(server, "cy");
  await tabs[1].call("unsubscribe", { channel: "room.a" });

  expect([await ada.next(), await ada.next(), await ada.next()]).toEqual([
    { op: "join", channel: "room.a", user: "bob", info: 7 },
    { op: "join", channel: "room.a", user: "cy" },
    { op: "leave", channel: "room.a", user: "bob", info: 7 },
  ]);
  expect(await usersOn(server)).toEqual(["ada", "cy"]);
});

test("a reconnect within the grace causes no leave, nor does it delay a later unsubscribe", async () => {
  const server = await start();
  (await enter(server, "bob")).ws.terminate();
  await expect.poll(() => server.core.connections.size).toBe(0);
  expect(await usersOn(server)).toEqual(["bob"]);

  const again = await enter(server, "bob");
  expect(await logged(server)).toEqual(["join bob"]);
  await again.call("unsubscribe", { channel: "room.a" });
  await expect.poll(() => logged(server)).toEqual(["join bob", "leave bob"]);
});

test("a dropped link leaves when the grace is over, unless a newer connection has the place", async () => {
  const server = await start("30ms");
  const ada = await enter(server, "ada");
  const [old, cy] = [await enter(server, "bob"), await enter(server, "cy")];
  await enter(server, "bob");
  old.ws.terminate();
  await expect.poll(() => server.core.connections.size).toBe(3);
  cy.ws.terminate();
  expect(await ada.next("leave")).toMatchObject({ user: "cy" });
  expect(await usersOn(server)).toEqual(["ada", "bob"]);
});

test("a revoked user leaves at once", async () => {
  const server = await start();
  const ada = await enter(server, "ada");
  await enter(server, "bob");
  await server.call("/v1/revocations", { json: { user: "bob" } });
  expect(await ada.next("leave")).toMatchObject({ user: "bob" });
});

test("toggling ends in one entry, and subscribing again changes nothing", async () => {
  const server = await start();
  const bob = await enter(server, "bob");
  await bob.subscribe("room.a");
  expect(await logged(server)).toEqual(["join bob"]);
  for (let round = 0; round < 50; round++) {
    bob.send({ op: "unsubscribe", channel: "room.a" }, { op: "subscribe", channel: "room.a" });
  }
  expect(await bob.subscribe("room.a")).toMatchObject({ count: 1, members: [{ user: "bob" }] });
  const events = await logged(server);
  expect(events).toEqual(events.map((_, index) => (index % 2 ? "leave bob" : "join bob")));
  expect(events.at(-1)).toBe("join bob");
});

test("visitors, patterns and channels without presence make no members", async () => {
  const server = await start();
  const visitor = await connectSocket(server.url);
  expect(await visitor.subscribe("open.a")).toMatchObject({ count: 0, members: [] });
  expect((await enter(server, "bob", "open.*")).list).toEqual({ cursor: expect.any(String) });
  expect((await enter(server, "bob", "plain.a")).list).toEqual({ cursor: expect.any(String) });
  await enter(server, "ada", "open.a");
  expect(await visitor.next()).toEqual({ op: "join", channel: "open.a", user: "ada" });
  expect(await logged(server)).toEqual(["join ada"]);
});

test("a subscriber that catches up gets the list, and no old joins", async () => {
  const server = await start();
  const { cursor } = await server.publish("room.a", 1);
  await enter(server, "bob");
  await server.publish("room.a", 2);
  const ada = await connectSocket(server.url, { token: await server.token({ user: "ada" }) });
  await ada.subscribe("room.a", { after: cursor });
  expect(await ada.next()).toMatchObject({ op: "message", data: 2 });
  const members = [{ user: "bob" }, { user: "ada" }];
  expect(await ada.next()).toEqual({ op: "presence", channel: "room.a", count: 2, members });
});

test("a refreshed token's info reaches the list", async () => {
  const server = await start();
  const ada = await enter(server, "ada", "room.a", "old");
  await ada.call("refresh", { token: await server.token({ user: "ada", info: "new" }) });
  expect(await ada.next()).toMatchObject({ op: "presence", members: [{ user: "ada", info: "new" }] });
});

test("a rule that turns presence on or off applies to those already subscribed", async () => {
  let rules: unknown[] = [];
  const server = await startServer({ channels: rooms }, { readRules: () => rules });
  const ada = await enter(server, "ada", "plain.a");
  const reload = (presence: boolean) => {
    rules = server.core.config.channels.map((rule) => ({ ...rule, presence }));
    return server.core.reloadRules?.();
  };
  await reload(true);
  expect(await ada.next("join")).toMatchObject({ user: "ada" });
  await reload(false);
  await expect.poll(() => usersOn(server, "plain.a")).toEqual([]);
});

test("a claimed id never merges with the real user", async () => {
  const server = await start();
  const ada = await enter(server, "ada");
  const seat = server.core.presence.join("room.a", { user: "ada", claimed: true });
  await seat.taken;
  expect(await ada.next()).toMatchObject({ op: "join", claimed: true });
  const first = await server.call("/v1/channels/room.a/presence?limit=1");
  const second = await server.call(`/v1/channels/room.a/presence?after=${first.cursor}`);
  expect([...first.members, ...second.members]).toEqual([{ user: "ada" }, { user: "ada", claimed: true }]);
});

test("10,000 members are counted, paged and summarised, and are listed again once they are few", async () => {
  const server = await start();
  const ada = await enter(server, "ada");
  const seats = Array.from({ length: 9999 }, (_, n) => server.core.presence.join("room.a", { user: `user ${n}` }));
  await Promise.all(seats.map(({ taken }) => taken));

  expect(await ada.lines.next(({ count }) => count === 10_000)).toEqual({
    op: "presence",
    channel: "room.a",
    count: 10_000,
  });
  expect(ada.lines.items.filter(({ op }) => op === "join")).toHaveLength(999);
  expect((await enter(server, "ada")).list).toEqual({ cursor: expect.any(String), count: 10_000 });

  const users = new Set();
  for (let page: any = { more: true, cursor: "" }; page.more; ) {
    page = await server.call(`/v1/channels/room.a/presence?after=${page.cursor}`);
    expect([page.count, page.members.length]).toEqual([10_000, 1000]);
    for (const { user } of page.members) users.add(user);
  }
  expect(users.size).toBe(10_000);

  for (const seat of seats) seat.leave("deliberate");
  // On a slow machine the list comes back part way down, and the rest arrive as leaves.
  const { members } = await ada.lines.next(({ members }) => members);
  const left = await ada.lines.take(members.length - 1, ({ op }) => op === "leave");
  expect(members.filter(({ user }) => !left.some((line) => line.user === user))).toEqual([{ user: "ada" }]);
});

test("a killed server leaves no ghosts, and logs each leave once", async () => {
  const server = await spawnServer({ channels: rooms });
  await enter(server, "ada");
  await server.kill();
  await server.start();
  expect(await usersOn(server)).toEqual([]);
  expect(await logged(server)).toEqual(["join ada", "leave ada"]);
});

test("bad input is refused by name, and leaves no member behind", async () => {
  const server = await start();
  const status = async (path: string, token?) => (await server.http(`/v1/channels/${path}`, { token })).status;
  expect(await status("room.a/presence", null)).toBe(401);
  expect(await status("secret/presence", await server.token({ user: "ada" }))).toBe(403);
  expect(await status("open.a/presence", null)).toBe(200);
  for (const path of ["room.*/presence", "room.a/presence?limit=0", "room.a/presence?after=%21"]) {
    expect(await status(path)).toBe(400);
  }
  await expect(enter(server, "big", "room.a", "x".repeat(5000))).rejects.toMatchObject({ code: "too_large" });
  const ada = await connectSocket(server.url, { token: await server.token({ user: "ada" }) });
  await expect(ada.subscribe("room.a", { last: -1 })).rejects.toMatchObject({ code: "bad_request" });
  expect(await logged(server)).toEqual([]);
});

test("fuzz: any channel and user come back from their place", () => {
  const name = fc.string({ unit: "grapheme", minLength: 1 });
  const property = fc.property(name, name, fc.boolean(), (channel, user, claimed) => {
    const fact = factOf("join", placeOf(channel, { user, claimed }), "");
    expect(fact).toEqual({ op: "join", channel, user, claimed: claimed || undefined });
  });
  fc.assert(property, fuzzing);
});
