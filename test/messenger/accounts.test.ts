import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { Tokens } from "../../src/access/tokens.js";
import { freePort, tempDir } from "../support/machine.js";
import { runCli } from "../support/process.js";
import { startProxy } from "../support/proxy.js";
import { connectSocket } from "../support/socket.js";
import { adminOf, code, guest, open, PASSWORD, signIn, signUp, startMessenger, watch } from "./support.js";

const tryLogin = (server, json) => server.http("/v1/login", { token: null, json });

describe("users", () => {
  test("only the API key and a signed-in admin create users; an application's token is never an admin's", async () => {
    const server = await startMessenger();
    expect((await server.call("/v1/users")).users).toEqual([]);
    const root = await signUp(server, "root", { admin: true });
    const ada = { id: "ada", name: "Ada", password: PASSWORD };
    expect(await code((await guest(server, "root")).admin.createUser(ada))).toBe("forbidden");
    const claims = { tidewire_device: root.session.device.id };
    const naming = await new Tokens(server.core.secrets.secret).sign({ user: "root" }, claims);
    expect((await server.http("/v1/users", { token: naming, json: ada })).status).toBe(403);
    expect((await server.http("/v1/users", { token: null, json: ada })).status).toBe(401);
    expect((await server.http("/v1/users", { token: root.token, json: ada })).status).toBe(201);
    expect(await code(root.admin.createUser(ada))).toBe("conflict");
    expect(await code((await signIn(server, "ada")).admin.audit())).toBe("forbidden");

    await adminOf(server).changeUser("root", { admin: false });
    expect(await code(root.admin.audit())).toBe("forbidden");
    for (const id of ["", "a*", " a", "..", "a\0", "é".repeat(101)]) {
      expect(await code(adminOf(server).createUser({ ...ada, id }))).toBe("bad_request");
    }
    expect(await code(adminOf(server).createUser({ id: "short", password: "1234567" }))).toBe("bad_request");
  });

  test("the same password is stored differently for each user, and never in clear", async () => {
    const server = await startMessenger();
    await Promise.all(["ada", "bob"].map((id) => adminOf(server).createUser({ id, password: PASSWORD })));
    const [a, b] = await server.core.log.store.query({ sql: "SELECT password FROM messenger_users" });
    expect(a?.password).toMatch(/^scrypt\$/);
    expect(a?.password).not.toBe(b?.password);
    expect((await tryLogin(server, { user: "ada", password: a?.password })).status).toBe(401);
  });

  test("a temporary password opens nothing until it is replaced", async () => {
    const server = await startMessenger();
    await adminOf(server).createUser({ id: "ada", password: PASSWORD, temporary: true });
    expect(await code(signIn(server, "ada"))).toBe("forbidden");
    const ada = await signIn(server, "ada", { newPassword: "battery staple" });
    expect((await ada.account.profile()).id).toBe("ada");
    expect(await code(signIn(server, "ada"))).toBe("unauthorized");
  });

  test("failures lock a name out, and look the same whether or not it exists", async () => {
    const server = await startMessenger({ lockout: { attempts: 2 } });
    await adminOf(server).createUser({ id: "ada", password: PASSWORD });
    const guesses = async (user) => {
      const replies = await Promise.all([1, 2, 3, 4].map(() => tryLogin(server, { user, password: "a wrong guess" })));
      return (await Promise.all(replies.map(async (reply) => `${reply.status} ${await reply.text()}`))).sort();
    };
    const [real, imagined] = await Promise.all([guesses("ada"), guesses("nobody")]);
    expect(real).toEqual(imagined);
    expect(real.map((reply) => reply.slice(0, 3))).toEqual(["401", "401", "429", "429"]);
    expect(await code(signIn(server, "ada"))).toBe("rate_limited");

    await adminOf(server).unlock("ada");
    await signIn(server, "ada");
    const { records } = await adminOf(server).audit({ user: "ada" });
    const actions = ["user.created", "login.failed", "login.failed", "login.locked", "user.unlocked", "login"];
    expect(records.map(({ action }) => action).reverse()).toEqual(actions);
    expect(JSON.stringify(records)).not.toMatch(/wrong guess|correct horse/);
    const older = await adminOf(server).audit({ user: "ada", before: records[1]?.id, limit: 2 });
    expect(older).toEqual({ records: records.slice(2, 4), more: true });
  });

  test("disabling ends a user's connections and refuses every credential of theirs, across a restart", async () => {
    const server = await startMessenger();
    const ada = await signUp(server, "ada");
    const socket = await connectSocket(server.url, { token: ada.token });
    await adminOf(server).changeUser("ada", { disabled: true });
    expect(await socket.closed).toBe(4403);
    await server.restart();
    expect(await code(ada.rooms())).toBe("unauthorized");
    expect(await code((await guest(server, "ada")).rooms())).toBe("unauthorized");
    expect(await code(signIn(server, "ada"))).toBe("unauthorized");
    await adminOf(server).changeUser("ada", { disabled: false });
    expect((await server.http("/v1/rooms", { token: ada.token })).status).toBe(401);
    expect(await code(signIn(server, "ada"))).toBe("ok");
  });

  test("a profile reaches those who share a room, and odd names stay text", async () => {
    const server = await startMessenger();
    const odd = "o'b/r?%_ é#";
    const [ada, bob] = await Promise.all([guest(server, odd), guest(server, "bob")]);
    await ada.createRoom({ name: "Lab", members: ["bob"] });
    const seen = await watch(bob);
    const avatar = "data:image/png;base64,AAAA";
    await ada.account.changeProfile({ name: "'); DROP TABLE x; --", avatar });
    expect((await seen.next("profile")).user).toBe(odd);
    expect(await bob.user(odd)).toMatchObject({ name: "'); DROP TABLE x; --", avatar });
    expect((await bob.users({ search: "%_" })).users.map(({ id }) => id)).toEqual([odd]);
    expect(await code(ada.account.changeProfile({ avatar: "data:image/svg+xml;base64,AAAA" }))).toBe("bad_request");
    expect(await code(ada.account.changeProfile({ admin: true } as any))).toBe("bad_request");
  });
});

describe("devices", () => {
  test("each has a refresh token that works once, and signing one out leaves the others", async () => {
    const server = await startMessenger();
    const laptop = await signUp(server, "ada");
    const phone = await signIn(server, "ada", { device: { name: "Phone", platform: "Android" } });
    const { refreshToken } = phone.session;
    const renewals = await Promise.all([tryLogin(server, { refreshToken }), tryLogin(server, { refreshToken })]);
    expect(renewals.map(({ status }) => status).sort()).toEqual([200, 401]);
    const renewed = await renewals.find(({ ok }) => ok).json();
    const socket = await connectSocket(server.url, { token: renewed.token });
    const listed = await laptop.account.devices();
    expect(listed.find(({ current }) => !current)).toMatchObject({ name: "Phone", platform: "Android", online: true });

    expect(await code((await guest(server, "eve")).account.signOut(renewed.device.id))).toBe("not_found");
    await laptop.account.signOut(renewed.device.id);
    expect(await socket.closed).toBe(4403);
    expect((await server.http("/v1/rooms", { token: renewed.token })).status).toBe(401);
    expect((await tryLogin(server, { refreshToken: renewed.refreshToken })).status).toBe(401);
    expect((await laptop.account.devices()).map(({ name }) => name)).toEqual(["Laptop"]);

    await server.call("/v1/revocations", { json: { user: "ada" } });
    expect((await tryLogin(server, { refreshToken: laptop.session.refreshToken })).status).toBe(401);
  });

  test("a renewal whose reply was lost can be repeated, but only with its key, and only until the next", async () => {
    const server = await startMessenger();
    const proxy = await startProxy(server.port);
    let kept = { ...(await signUp(server, "ada")).session, renewAt: 0 };
    const session = { load: () => kept, save: (next) => (kept = next) };
    proxy.onData = (_, side) => side === "down" && proxy.cut();
    expect(await code(open(proxy, { session }).rooms())).toBe("unavailable");

    const { refreshToken, renewalKey: key } = kept;
    for (const wrong of [undefined, "another key, just as long"]) {
      expect((await tryLogin(server, { refreshToken, key: wrong })).status).toBe(401);
    }
    expect(await code(open(server, { session }).rooms())).toBe("ok");
    expect((await tryLogin(server, { refreshToken: kept.refreshToken })).status).toBe(200);
    expect((await tryLogin(server, { refreshToken, key })).status).toBe(401);
  });

  test("the client renews its session by itself, and says when it was signed out", async () => {
    const server = await startMessenger({ tokenLifetime: "2s" });
    const laptop = await signUp(server, "ada");
    const saved: any[] = [(await signIn(server, "ada")).session];
    const phone = open(server, { session: { load: () => saved.at(-1), save: (session) => saved.push(session) } });
    await watch(phone);
    await expect.poll(() => saved.at(-1).token).not.toBe(saved[0].token);
    const signedOut = new Promise<void>((resolve) => phone.onSignedOut(resolve));
    expect(await code(laptop.account.changePassword("not the one", "battery staple"))).toBe("forbidden");
    await laptop.account.changePassword(PASSWORD, "battery staple");
    await signedOut;
    expect(saved.at(-1)).toBeUndefined();
    expect(await laptop.account.devices()).toHaveLength(1);
  });
});

test("the audit log holds what admins do to the server", async () => {
  const server = await startMessenger();
  const { token } = await signUp(server, "root", { admin: true });
  const { id } = server.core.cluster.node;
  await server.call("/v1/revocations", { token, json: { user: "eve" } });
  await server.call(`/v1/admin/nodes/${id}/drain`, { method: "DELETE" });
  await expect
    .poll(async () => (await adminOf(server).audit({ limit: 2 })).records)
    .toMatchObject([
      { action: "node.resumed", user: null, target: id },
      { action: "user.revoked", user: "root", target: "eve" },
    ]);
});

test("`tidewire user add` works with the server stopped or running", async () => {
  const [cwd, port] = [tempDir(), await freePort()];
  writeFileSync(join(cwd, "tidewire.json"), JSON.stringify({ port, messenger: {} }));
  const stopped = await runCli(["user", "add", "ada", "--admin"], { cwd });
  expect(stopped).toMatchObject({ status: 0, stdout: expect.stringMatching(/^\S{16}\n$/) });

  const server = await startMessenger({}, { port, data: join(cwd, "tidewire-data") });
  const ada = await signIn(server, "ada", { password: stopped.stdout.trim(), newPassword: PASSWORD });
  const input = Buffer.from(`\ufeff${PASSWORD}\r\n`, "utf16le");
  expect((await runCli(["user", "add", "bob", "--name", "Bob B", "--password-stdin"], { cwd, input })).status).toBe(0);
  await signIn(server, "bob");
  expect((await ada.admin.stats()).users).toBe(2);
  expect(await runCli(["user", "add", "bob"], { cwd })).toMatchObject({
    status: 1,
    stderr: expect.stringContaining("already"),
  });
  expect((await runCli(["user", "add", "cy", "--password", "short"], { cwd })).status).toBe(2);
});
