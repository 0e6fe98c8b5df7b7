import { importJWK, jwtVerify } from "jose";
import { expect, test } from "vitest";
import { isPublic } from "../../src/sinks/push/addresses.js";
import { pushSchema } from "../../src/sinks/push/config.js";
import { PushSender } from "../../src/sinks/push/sender.js";
import { startPushService } from "./push-service.js";
import { code, guest, signIn, signUp, startMessenger, watch } from "./support.js";

async function startSubscribed() {
  const [server, service] = await Promise.all([startMessenger({ push: { allowPrivate: true } }), startPushService()]);
  const [ada, bob] = await Promise.all([guest(server, "ada"), signUp(server, "bob")]);
  await bob.account.setPush(service.subscription);
  const { id: room } = await ada.createRoom({ name: "Lab", members: ["bob"] });
  return { server, ada, bob, room, ...service };
}

test("an offline device gets an encrypted, signed push; not when online, muted, or for its own words", async () => {
  const { server, ada, bob, room, pushes } = await startSubscribed();
  await ada.send(room, `wake up ${"💡".repeat(5000)}`);
  const { headers, ...payload } = await pushes.next();
  expect(payload).toEqual({
    room,
    offset: 1,
    user: "ada",
    title: "ada in Lab",
    text: expect.stringMatching(/^wake up (💡)+$/),
  });
  const [, token, key] = /^vapid t=(\S+), k=(\S+)$/.exec(headers.authorization) as any;
  expect(key).toBe(await bob.account.pushKey());
  const [x, y] = [1, 33].map((from) => Buffer.from(key, "base64url").toString("base64url", from, from + 32));
  await jwtVerify(token, await importJWK({ kty: "EC", crv: "P-256", x, y }, "ES256"), {
    audience: `http://${headers.host}`,
  });

  const seen = await watch(bob);
  await ada.send(room, "while online");
  await seen.next("message");
  seen.sync.close();
  await expect.poll(() => ada.online()).toEqual([]);
  await bob.send(room, "his own");
  await bob.account.setContact("ada", { muted: true });
  await ada.send(room, "while muted");
  await bob.account.setContact("ada", { muted: false });
  await server.restart();
  await ada.send(room, "after a restart");
  expect((await pushes.next()).text).toBe("after a restart");
});

test("a passing failure is retried, and a dead subscription is dropped", async () => {
  const { ada, bob, room, pushes, statuses } = await startSubscribed();
  statuses.push(503, 410);
  await ada.send(room, "hello");
  expect((await pushes.take(2)).map(({ text }) => text)).toEqual(["hello", "hello"]);
  await expect.poll(async () => (await bob.account.devices())[0]?.push).toBe(false);
});

test("revoking a user stops the pushes to the devices that they had", async () => {
  const { server, ada, room, pushes, subscription } = await startSubscribed();
  await server.call("/v1/revocations", { json: { user: "bob" } });
  const { cursor } = await ada.send(room, "not for the stolen phone");
  const passed = async () => (await server.core.log.store.query({ sql: "SELECT * FROM messenger_cursors" }))[0];
  await expect.poll(async () => server.core.log.cursorAt((await passed()).log_position)).toBe(cursor);
  expect(pushes.items).toEqual([]);

  await (await signIn(server, "bob")).account.setPush(subscription);
  await ada.send(room, "for the new one");
  expect((await pushes.next()).text).toBe("for the new one");
});

test("a private endpoint is refused when it is given, and again when it would be called", async () => {
  const [server, { subscription, port, pushes }] = await Promise.all([startMessenger(), startPushService()]);
  const bob = await signUp(server, "bob");
  const sender = new PushSender(pushSchema.parse({}), "secret");
  // Every spelling is of this test's own receiver.
  for (const origin of [
    "http://127.0.0.1",
    "https://127.0.0.1",
    "https://localhost",
    "https://2130706433",
    "https://[::ffff:127.0.0.1]",
  ]) {
    const given = { ...subscription, endpoint: `${origin}:${port}/push` };
    await expect(bob.account.setPush(given)).rejects.toThrow("allowPrivate");
    await expect(sender.send(given, "{}", new AbortController().signal)).rejects.toThrow("allowPrivate");
  }
  expect(await code(bob.account.setPush({ ...subscription, keys: { p256dh: "AAAA", auth: "AAAA" } } as any))).toBe(
    "bad_request",
  );
  expect(pushes.items).toEqual([]);
});

test("addresses are sorted into public and not, with no call to any", () => {
  const closed =
    "0.0.0.0 10.1.2.3 100.64.0.1 169.254.1.1 172.31.0.1 192.168.1.1 255.255.255.255 :: ::1 fd00::1 fe80::1 64:ff9b::a00:1 2002:a00:1::";
  expect(closed.split(" ").filter(isPublic)).toEqual([]);
  expect(["172.32.0.1", "100.128.0.1", "2a00::1"].every(isPublic)).toBe(true);
});
