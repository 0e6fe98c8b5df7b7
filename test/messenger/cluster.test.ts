import { randomBytes } from "node:crypto";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { needs, tempDir } from "../support/machine.js";
import { startPostgres } from "../support/services.js";
import { connectSocket } from "../support/socket.js";
import { startPushService } from "./push-service.js";
import { adminOf, code, guest, open, signIn, signUp, startMessenger, texts, unread, watch } from "./support.js";

describe.runIf(needs("initdb"))("two nodes on PostgreSQL", () => {
  let postgres;
  beforeAll(async () => {
    postgres = await startPostgres();
  });
  afterAll(() => postgres.close());

  function startNodes(messenger = {}) {
    const settings = {
      store: postgres.url,
      secret: "a shared secret",
      apiKey: "key",
      namespace: `n${randomBytes(4).toString("hex")}`,
    };
    const shared = { files: { folder: tempDir(), abandonAfter: "2s" }, push: { allowPrivate: true }, ...messenger };
    return Promise.all([startMessenger(shared, settings), startMessenger(shared, settings)]);
  }

  test("messages, receipts, changes and files are the same on both", async () => {
    const [one, two] = await startNodes();
    const [ada, bob, bobOnOne] = await Promise.all([guest(one, "ada"), guest(two, "bob"), guest(one, "bob")]);
    const [sender, reader] = await Promise.all([watch(ada), watch(bob)]);
    const { id: room } = await ada.createRoom({ name: "Lab", members: ["bob"] });
    const sent = await Promise.all(Array.from({ length: 50 }, (_, index) => ada.send(room, `m${index}`)));
    expect((await reader.events.take(50, ({ is }) => is === "message")).at(-1).data.text).toBe("m49");
    expect(await ada.online()).toEqual(["ada", "bob"]);

    await Promise.all(
      sent.slice(0, 40).map(({ offset }, index) => (index % 2 ? bob : bobOnOne).acknowledge(room, { read: offset })),
    );
    await sender.next("receipt", ({ read }) => read === 40);
    await ada.edit(room, 49, "edited");
    await ada.delete(room, 50);
    expect([await unread(bob, room), await unread(bobOnOne, room)]).toEqual([9, 9]);
    expect(texts(await bob.messages(room, { limit: 2 }))).toEqual(["edited", ""]);

    const id = await ada.upload(room, new Blob([Buffer.alloc(300_000, "x")]));
    const { offset } = await ada.send(room, { files: [id] });
    expect(await (await fetch((await bob.fileUrl(id)).url)).text()).toBe("x".repeat(300_000));
    expect(await adminOf(two).stats()).toEqual({ users: 2, devices: 0, rooms: 1, files: 1, fileBytes: 300_000 });

    const [direct, again] = await Promise.all([ada.createRoom({ direct: "bob" }), bob.createRoom({ direct: "ada" })]);
    expect(again.id).toBe(direct.id);
    await bob.account.setContact("ada", { blocked: true });
    expect(await code(ada.send(direct.id, "hello?"))).toBe("forbidden");
    await ada.changeRoom(room, { name: "Attic" });
    expect((await bob.rooms({ last: true })).rooms.map(({ name }) => name).sort()).toEqual(["Attic", "ada"]);
    expect((await adminOf(two).rooms()).rooms).toHaveLength(2);

    await ada.removeMember(room, "bob");
    expect([await code(bob.send(room, "x")), await code(bob.download(id))]).toEqual(["forbidden", "forbidden"]);
    await ada.delete(room, offset);
    await expect.poll(() => two.core.log.store.query({ sql: "SELECT id FROM messenger_files" })).toEqual([]);
  });

  test("sign-ins, lockouts and pushes hold across both", async () => {
    const [[one, two], service] = await Promise.all([startNodes({ lockout: { attempts: 2 } }), startPushService()]);
    const { session } = await signUp(one, "bob");
    const bob = open(two, { session: { ...session, renewAt: 0 } });
    await bob.account.setPush(service.subscription);
    const ada = await guest(one, "ada");
    const { id: room } = await ada.createRoom({ direct: "bob" });
    for (const text of ["first", "second"]) await ada.send(room, text);
    expect((await service.pushes.take(2)).map(({ text }) => text)).toEqual(["first", "second"]);

    const socket = await connectSocket(two.url, { token: session.token });
    expect((await adminOf(one).devices()).devices).toMatchObject([{ online: true, push: true }]);
    await adminOf(one).changeUser("bob", { name: "Bob B", password: "battery staple" });
    expect(await socket.closed).toBe(4403);
    expect((await ada.users({ search: "b b" })).users).toHaveLength(1);

    for (const node of [one, two]) expect(await code(signIn(node, "bob"))).toBe("unauthorized");
    expect(await code(signIn(one, "bob", { password: "battery staple" }))).toBe("rate_limited");
    expect((await adminOf(two).audit({ action: "login.failed" })).records).toHaveLength(2);
  });

  test("expired messages leave the unread counts", async () => {
    const [one, two] = await startNodes({ history: "500ms" });
    const [ada, bob] = await Promise.all([guest(one, "ada"), guest(two, "bob")]);
    const { id: room } = await ada.createRoom({ direct: "bob" });
    await ada.send(room, "soon gone");
    await expect.poll(() => unread(bob, room)).toBe(0);
  });
});
