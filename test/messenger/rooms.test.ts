import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { spawnProcess } from "../support/process.js";
import { connectSocket } from "../support/socket.js";
import { adminOf, code, guest, signUp, startRoom, texts, unread, watch } from "./support.js";

describe("rooms", () => {
  test("membership takes effect at once on open connections", async () => {
    const { server, ada, eve, room } = await startRoom();
    await ada.send(room, "before");
    const seen = await watch(eve);
    const direct = await connectSocket(server.url, { token: eve.token });
    for (const channel of [`@room.${room}`, "@user.ada", "@*", "@system.*"]) {
      expect(await code(direct.subscribe(channel))).toBe("forbidden");
    }
    expect(await code(eve.setMember(room, "eve"))).toBe("forbidden");

    await ada.setMember(room, "eve");
    await direct.subscribe(`@room.${room}`);
    await ada.send(room, "during");
    expect((await seen.next("message")).data.text).toBe("during");
    expect(texts(await eve.messages(room))).toEqual(["before", "during"]);
    expect(await code(direct.publish(`@room.${room}`, { text: "forged" }))).toBe("forbidden");

    await ada.removeMember(room, "eve");
    await ada.send(room, "after");
    expect((await direct.next("unsubscribed")).channel).toBe(`@room.${room}`);
    await eve.send((await eve.createRoom({ name: "Own" })).id, "marker");
    expect((await seen.next("message")).data.text).toBe("marker");
    expect((await seen.next("left")).room).toBe(room);
    const refused = [eve.messages(room), eve.send(room, "x"), eve.receipts(room), eve.room(room), eve.typing(room)];
    expect(new Set(await Promise.all(refused.map(code)))).toEqual(new Set(["forbidden"]));
    expect((await (await watch(eve, "start")).next("message")).data.text).toBe("marker");
  });

  test("admins rename and archive, and the last one to leave has an heir", async () => {
    const { server, ada, bob, room } = await startRoom();
    const seen = await watch(bob);
    expect(await code(bob.changeRoom(room, { name: "Mine" }))).toBe("forbidden");
    expect(await code(bob.removeMember(room, "ada"))).toBe("forbidden");
    expect(await code(ada.setMember(room, "ada", { admin: false }))).toBe("conflict");
    await ada.changeRoom(room, { name: "Attic", archived: true });
    expect(await seen.next("room")).toMatchObject({ name: "Attic", archived: true });
    expect(await code(bob.send(room, "hello?"))).toBe("forbidden");

    await ada.removeMember(room, "ada");
    await server.restart();
    expect(await bob.changeRoom(room, { archived: false })).toMatchObject({
      name: "Attic",
      members: [{ user: "bob", admin: true }],
    });
    expect((await ada.rooms()).rooms).toEqual([]);
    expect((await adminOf(server).rooms()).rooms).toMatchObject([{ id: room, memberCount: 1, direct: null }]);
    expect(await code((await signUp(server, "cy")).createRoom({ name: "Typo", members: ["bbo"] }))).toBe("not_found");
  });

  test("two users have one direct conversation, which a block closes", async () => {
    const { ada, bob, room } = await startRoom();
    await bob.account.changeProfile({ name: "Bob B" });
    const [one, other] = await Promise.all([ada.createRoom({ direct: "bob" }), bob.createRoom({ direct: "ada" })]);
    expect(one).toMatchObject({ id: other.id, name: "Bob B", direct: "bob" });
    const elsewhere = await startRoom();
    expect((await elsewhere.ada.createRoom({ direct: "bob" })).id, "an id that the names give away").not.toBe(one.id);
    expect(await code(ada.setMember(one.id, "eve"))).toBe("conflict");
    expect(await code(ada.delete(one.id, (await bob.send(one.id, "mine")).offset))).toBe("forbidden");

    await bob.account.setContact("ada", { blocked: true });
    expect(await bob.account.setContact("ada", { alias: "Her" })).toEqual({
      user: "ada",
      alias: "Her",
      muted: false,
      blocked: true,
    });
    expect(await code(ada.send(one.id, "hello?"))).toBe("forbidden");
    expect(await code(ada.createRoom({ name: "Around it", members: ["bob"] }))).toBe("forbidden");
    expect(await code(ada.send(room, "a room is still shared"))).toBe("ok");
    await bob.account.removeContact("ada");
    expect(await code(ada.send(one.id, "hello?"))).toBe("ok");
  });

  test("typing and being online are told to those who share a room", async () => {
    const { ada, bob, eve, room } = await startRoom();
    const seen = await watch(ada);
    const { sync } = await watch(bob);
    expect(await seen.next("online", ({ user }) => user === "bob")).toMatchObject({ online: true });
    expect(await ada.online()).toEqual(["ada", "bob"]);
    expect(await eve.online()).toEqual([]);
    await bob.typing(room);
    expect(await seen.next("typing")).toMatchObject({ room, user: "bob" });
    sync.close();
    expect(await seen.next("online", ({ user }) => user === "bob")).toMatchObject({ online: false });
  });
});

describe("messages", () => {
  test("a repeated key is stored and counted once, also in a batch and after a restart", async () => {
    const { server, ada, bob, room } = await startRoom();
    const post = () =>
      server.call(`/v1/rooms/${room}/messages`, {
        token: ada.token,
        json: { text: "one" },
        headers: { "idempotency-key": "k" },
      });
    const rivals = await Promise.all([post(), post(), post(), post()]);
    const [first, ...others] = rivals.filter(({ duplicate }) => !duplicate);
    expect(others).toEqual([]);
    expect(first).toEqual({ channel: `@room.${room}`, offset: 1, cursor: expect.any(String) });
    await server.restart();
    expect(await post()).toEqual({ ...first, duplicate: true });
    await Promise.all([ada.send(room, { text: "one", key: "k" }), ada.send(room, "two")]);
    expect(texts(await bob.messages(room))).toEqual(["one", "two"]);
    expect(await unread(bob, room)).toBe(2);
  });

  test("a bad message fails alone, and the others keep their order", async () => {
    const { ada, room } = await startRoom({}, { limits: { messageBytes: 1000 } });
    const sends = ["a", " ", "b", "x".repeat(1000), { text: "c", replyTo: 99 }, { files: ["none"] }, "d"];
    const outcomes = await Promise.all(sends.map((message) => code(ada.send(room, message))));
    expect(outcomes).toEqual(["ok", "bad_request", "ok", "too_large", "not_found", "not_found", "ok"]);
    expect(texts(await ada.messages(room))).toEqual(["a", "b", "d"]);
  });

  test("replies and forwards; extra data keeps its digits through an edit", async () => {
    const { server, ada, bob, eve, room } = await startRoom();
    const body = '{"text":"door opened","extra":{"ticks":\n9007199254740993}}';
    const { offset } = await server.call(`/v1/rooms/${room}/messages`, { token: ada.token, method: "POST", body });
    await ada.edit(room, offset, "door closed");
    const reply = await bob.send(room, { text: "which?", replyTo: offset });
    expect((await ada.message(room, reply.offset)).data.replyTo).toBe(offset);

    const { id: other } = await bob.createRoom({ direct: "eve" });
    expect(await code(eve.send(other, { forward: { room, offset } }))).toBe("forbidden");
    await bob.send(other, { forward: { room, offset } });
    const page = await (await server.http(`/v1/rooms/${other}/messages`, { token: eve.token })).text();
    expect(page).toContain('"ticks":9007199254740993');
    expect(JSON.parse(page).messages).toMatchObject([
      { user: "bob", data: { text: "door closed", forwardedFrom: "ada" } },
    ]);
  });

  test("deleting erases the text and its edits, from the log and from the disk", async () => {
    const { server, ada, bob, room } = await startRoom();
    const { offset } = await bob.send(room, "secret-first");
    expect(await code(ada.edit(room, offset, "not mine"))).toBe("forbidden");
    await Promise.all([bob.edit(room, offset, "secret-second"), bob.edit(room, offset, "secret-third")]);
    expect(await code(bob.delete(room, (await ada.send(room, "kept-text")).offset))).toBe("forbidden");
    await ada.delete(room, offset);
    await ada.delete(room, offset);
    expect(await code(bob.edit(room, offset, "back"))).toBe("not_found");
    expect(await unread(ada, room)).toBe(0);
    expect((await ada.message(room, offset)).data).toEqual({ text: "", deleted: true });
    expect(JSON.stringify(await server.call(`/v1/channels/@room.${room}/messages`))).not.toContain("secret");

    await server.stop();
    const disk = readdirSync(server.data)
      .map((name) => readFileSync(join(server.data, name), "latin1"))
      .join();
    expect(disk).toContain("kept-text");
    expect(disk).not.toContain("secret-");
  });

  test("history pages hold only messages, in both directions", async () => {
    const { ada, bob, room } = await startRoom();
    const sent = Array.from({ length: 30 }, (_, index) => `m${index}`);
    for (const text of sent) {
      const { offset } = await ada.send(room, text);
      await bob.acknowledge(room, { read: offset });
      if (text === "m10") for (let edit = 0; edit < 50; edit++) await ada.edit(room, offset, text);
    }
    const [backward, forward]: string[][] = [[], []];
    for (let page: any = { more: true, messages: [] }; page.more; ) {
      page = await bob.messages(room, { limit: 3, before: page.messages[0]?.cursor });
      expect(page.messages).toHaveLength(3);
      backward.unshift(...texts(page));
    }
    for (let page: any = { more: true, cursor: "start" }; page.more; ) {
      page = await bob.messages(room, { limit: 3, after: page.cursor });
      expect(page.messages).toHaveLength(3);
      forward.push(...texts(page));
    }
    expect([backward, forward]).toEqual([sent, sent]);
  });

  test("messages that retention removes stop counting as unread", async () => {
    const { ada, bob, room } = await startRoom({ history: "500ms" });
    const { offset } = await ada.send(room, "soon gone");
    await expect.poll(() => unread(bob, room)).toBe(0);
    await bob.acknowledge(room, { read: offset });
    expect((await bob.rooms({ last: true })).rooms).toMatchObject([{ unread: 0 }]);
    expect(texts(await bob.messages(room))).toEqual([]);
  });
});

test("receipts only move forward, reach the sender, and settle unread counts on every device", async () => {
  const { server, ada, bob, room } = await startRoom();
  const [sender, otherDevice] = [await watch(ada), await guest(server, "bob")];
  await Promise.all(["1", "2", "3"].map((text) => ada.send(room, text)));
  await bob.send(room, "his own");
  expect([await unread(ada, room), await unread(bob, room)]).toEqual([1, 3]);

  await bob.acknowledge(room, { delivered: 3 });
  expect(await sender.next("receipt")).toMatchObject({ user: "bob", delivered: 3, read: 0 });
  await bob.acknowledge(room, { read: 2 });
  expect(await otherDevice.acknowledge(room, { delivered: 1, read: 1 })).toEqual({
    user: "bob",
    delivered: 3,
    read: 2,
  });
  expect(await unread(otherDevice, room)).toBe(1);
  expect(await code(bob.acknowledge(room, { read: 999 }))).toBe("bad_request");
  await Promise.all([bob.acknowledge(room, { read: 4 }), otherDevice.acknowledge(room, { read: 3 })]);
  expect(await unread(bob, room)).toBe(0);
  expect(await ada.receipts(room)).toEqual([
    { user: "ada", delivered: 0, read: 0 },
    { user: "bob", delivered: 4, read: 4 },
  ]);
});

test("a room's channel holds only what has text; a receipt goes to its user and to the authors that it covers", async () => {
  const { server, ada, bob, eve, room } = await startRoom();
  await ada.setMember(room, "eve");
  const [plain, own, bystander] = [
    await connectSocket(server.url, { token: ada.token }),
    await watch(bob),
    await watch(eve),
  ];
  await plain.subscribe("@room.*");
  await ada.send(room, "one");
  await bob.typing(room);
  await bob.acknowledge(room, { read: 1 });
  await eve.send(room, "two");
  await ada.edit(room, 1, "one, edited");
  await ada.delete(room, 1);
  expect((await plain.messages(4)).map(({ offset, event, data }) => [offset, event, data.text])).toEqual([
    [1, "message", "one"],
    [2, "message", "two"],
    [3, "edited", "one, edited"],
    [4, "deleted", ""],
  ]);
  expect(await own.next("receipt")).toEqual({ is: "receipt", room, user: "bob", delivered: 1, read: 1 });

  await ada.removeMember(room, "ada");
  await eve.acknowledge(room, { delivered: 1 });
  await bob.acknowledge(room, { read: 2 });
  expect(await bystander.next("receipt", ({ user }) => user === "bob")).toMatchObject({ read: 2 });
  const { messages } = await server.call("/v1/channels/@user.ada/messages");
  expect(messages.filter(({ event }) => event === "receipt")).toMatchObject([{ data: { user: "bob", read: 1 } }]);
});

test("a device that was away gets every message and change from one cursor", async () => {
  const { server, ada, bob, room } = await startRoom();
  const old = await ada.send(room, "old");
  const { cursor } = await bob.rooms();
  const before = await watch(bob);
  before.sync.close();

  const sent = Array.from({ length: 2500 }, (_, index) => `m${index}`);
  await Promise.all(sent.map((text) => ada.send(room, text)));
  await ada.edit(room, old.offset, "old, edited");
  await server.restart();
  const { id: added } = await ada.createRoom({ name: "New", members: ["bob"] });
  await ada.changeRoom(room, { name: "Renamed" });
  await ada.send(added, "last");

  for (const from of [cursor, before.sync.cursor]) {
    const { events, next } = await watch(bob, from);
    const messages = await events.take(sent.length + 1, ({ is }) => is === "message");
    expect(texts({ messages })).toEqual([...sent, "last"]);
    expect(await next("edited")).toMatchObject({ offset: old.offset, text: "old, edited" });
    expect([(await next("joined")).room, (await next("room")).name]).toEqual([added, "Renamed"]);
  }
  const polled = await server.call(`/v1/poll?channel=@room.*&channel=@user.bob&after=${cursor}`, { token: bob.token });
  expect(polled.messages[0].data.text).toBe("m0");
});

test("the example bot answers with a sensor's newest reading", async () => {
  const { server, ada, room } = await startRoom();
  for (const co2 of [900, 640]) await server.publish("sensors.living-room", { co2 });
  const env = {
    TIDEWIRE_URL: server.url,
    TIDEWIRE_TOKEN: await server.token({ user: "air-bot", subscribe: ["sensors.*"] }),
  };
  await spawnProcess(process.execPath, ["examples/bot/bot.mjs"], { env }).waitFor(/Listening/);
  await ada.setMember(room, "air-bot");
  const seen = await watch(ada);
  const answer = async (question) => {
    const { offset } = await ada.send(room, question);
    return (await seen.next("message", ({ data }) => data.replyTo === offset)).data.text;
  };
  expect(await answer("What is the air quality in the Living Room?")).toContain("co2 640");
  expect(await answer("how is the air at mars")).toContain("no readings");
});
