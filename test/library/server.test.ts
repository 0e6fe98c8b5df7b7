import { randomUUID } from "node:crypto";
import { once } from "node:events";
import { existsSync } from "node:fs";
import { get } from "node:http";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { describe, expect, test } from "vitest";
import { builtFile } from "../../src/core/files.js";
import { createServer } from "../../src/index.js";
import { afterTest, needs, tempDir } from "../support/machine.js";
import { spawnProcess } from "../support/process.js";
import { Queue } from "../support/queue.js";
import { startPostgres } from "../support/services.js";
import { connectSocket, openSocket } from "../support/socket.js";
import { embed, embedAndListen, openClient } from "./support.js";

/** Runs a module that has `createServer` from the built package, and `data`. */
function runProgram(body: string) {
  const head = `import { createServer } from "${pathToFileURL(builtFile("index.js"))}"; const data = ${JSON.stringify(tempDir())};`;
  return spawnProcess(process.execPath, ["--input-type=module", "-e", head + body]);
}

test("publishes keep their order, take bytes and keys, and refuse what is not JSON", async () => {
  const { server, url } = await embedAndListen();
  const client = await connectSocket(url);
  await client.subscribe("public.a");
  server.publish("public.a", { title: "é" }, { event: "story", key: "k" });
  server.publish("public.a", Buffer.from([1, 2]));
  expect(await server.publish("public.a", "again", { key: "k" })).toMatchObject({ offset: 1, duplicate: true });
  expect(await client.messages(2)).toMatchObject([
    { event: "story", data: { title: "é" } },
    { encoding: "base64", data: "AQI=" },
  ]);

  for (const data of [undefined, 1n, () => {}]) {
    await expect(server.publish("public.a", data)).rejects.toMatchObject({ code: "bad_request" });
  }
  await expect(server.publish("public.*", 1)).rejects.toMatchObject({ code: "bad_request" });
  await server.close();
  await expect(server.publish("public.a", 1)).rejects.toMatchObject({ code: "unavailable" });
});

test("a close handler can still publish while the server closes", async () => {
  const data = tempDir();
  const { server, url } = await embedAndListen({ data });
  server.onConnection((socket) => socket.onClose(() => void server.publish("goodbyes", socket.id)));
  await connectSocket(url);
  await server.close();
  expect(await (await embed({ data })).server.publish("goodbyes", "next")).toMatchObject({ offset: 2 });
});

test("faults that no handler takes go to the application's logger", async () => {
  const logged = new Queue();
  const logger = { ...console, error: (fields, message) => logged.push({ ...fields, message }) };
  const server = await createServer({ data: tempDir(), logger, logLevel: "error" });
  afterTest(() => server.close());
  server.onConnection(() => Promise.reject(new Error("Oops")));
  const { connected } = await connectSocket((await server.listen({ port: 0 })).url);
  expect(await logged.next()).toMatchObject({ err: { message: "Oops" }, connection: connected.connection });
});

test("wrong options are named", async () => {
  await expect(createServer({ chanels: [] } as any)).rejects.toThrow('unknown key "chanels"');
  await expect(createServer({ authenticate: "yes" } as any)).rejects.toThrow('"authenticate" must be a function');
  await expect(createServer({ workers: 2 })).rejects.toThrow('"workers"');
  const { server, url } = await embedAndListen();
  await expect(server.listen({ port: Number(new URL(url).port) })).rejects.toThrow("already in use");
  expect(() => server.namespace("admin")).toThrow("starts with a slash");
});

describe("authenticate", () => {
  const people = {
    ada: { user: "ada", subscribe: ["chat.*"], info: { name: "Ada" } },
    brief: { user: "brief", expires: "200ms" },
    late: { user: "late", expires: Date.now() / 1000 - 1 },
    odd: { user: 7 },
  };
  const authenticate = async ({ headers }, token) => {
    const name = token ?? headers.cookie;
    if (name === undefined) return null;
    if (!people[name]) throw new Error("table sessions has no such row");
    return people[name];
  };

  test("sees cookies, on sockets and over HTTP", async () => {
    const { url, sockets } = await embedAndListen({ authenticate });
    const headers = { cookie: "ada", "user-agent": "test" };
    const client = await openSocket(url, { headers });
    expect(await client.call("connect")).toMatchObject({ user: "ada" });
    await client.subscribe("chat.a");
    const socket = await sockets.next();
    expect(socket).toMatchObject({ user: "ada", info: { name: "Ada" }, handshake: { headers, address: "127.0.0.1" } });

    const status = async (more = {}) => (await fetch(`${url}/v1/channels/chat.a/messages`, { headers: more })).status;
    expect([await status(headers), await status()]).toEqual([200, 401]);
    expect(await status({ ...headers, origin: "https://elsewhere.example" })).toBe(403);
    expect(await status({ ...headers, "sec-fetch-site": "cross-site" })).toBe(403);
  });

  test("null is anonymous, a throw is unauthorized, and a connection ends when it expires", async () => {
    const { server, url, errors } = await embedAndListen({ authenticate });
    const connect = (token?: string) => connectSocket(url, { token });
    expect((await connect()).connected.user).toBeUndefined();
    await expect(connect("nobody")).rejects.toMatchObject({
      code: "unauthorized",
      message: expect.not.stringContaining("table"),
    });
    await expect(connect("late")).rejects.toMatchObject({ code: "token_expired" });
    await expect(connect("odd")).rejects.toMatchObject({ code: "unauthorized" });
    expect(errors.items.map(({ message }) => message)).toEqual([expect.stringContaining('"user" must be text')]);
    expect(await (await connect("brief")).closed).toBe(4401);
    await (await connectSocket(url, { apiKey: server.apiKey })).subscribe("anything");
  });

  test("can fall back on the server's tokens, which stay revocable", async () => {
    const { server, url } = await embedAndListen({ authenticate: (_, token) => server.verify(token) });
    const token = await server.token({ user: "ada" });
    const client = await connectSocket(url, { token });
    await server.revoke("ada");
    expect(await client.closed).toBe(4403);
    await expect(connectSocket(url, { token })).rejects.toThrow("revoked");
  });
});

test("it lists its sockets, and can refuse newcomers while they stay", async () => {
  const { server, url } = await embedAndListen();
  const client = await connectSocket(url);
  const id = client.connected.connection;
  await openSocket(url);
  expect(server.sockets.map((socket) => socket.id)).toEqual([id]);

  server.accepting = false;
  await expect(openSocket(url)).rejects.toThrow("503");
  expect((await fetch(`${url}/readyz`)).status).toBe(503);
  await client.subscribe("public.a");
  server.accepting = true;
  await connectSocket(url);
  server.socket(id)?.close();
  expect([await client.closed, server.socket(id), server.sockets.length]).toEqual([1000, undefined, 1]);
});

test("it listens on a Unix socket, even one that a killed server left", async () => {
  const path = join(tempDir(), "push.sock");
  const killed = runProgram(
    `await (await createServer({ data })).listen({ path: ${JSON.stringify(path)} }); console.log("up");`,
  );
  await killed.waitFor(/up\n/);
  const { server } = await embed();
  await expect(server.listen({ path })).rejects.toThrow("EADDRINUSE");
  await killed.kill();

  await server.listen({ path });
  const [response] = await once(get({ socketPath: path, path: "/healthz" }), "response");
  expect(response.resume().statusCode).toBe(200);
  await server.close();
  expect(existsSync(path)).toBe(false);
});

test("a program ends by itself once it has closed the server, whatever was under way", async () => {
  const program = runProgram(`
    const server = await createServer({ data, channels: [{ match: "room", subscribe: "users", presence: true }], presence: { grace: "1h" },
      authenticate: () => ({ user: "ada" }), logLevel: "silent" });
    server.onConnection(async (socket) => {
      socket.onClose(() => console.log("socket closed"));
      await socket.subscribe("room");
      await Promise.allSettled([socket.request("never", 1, { timeout: "1h" }), socket.lane("a").read({ timeout: "1h" })]);
    });
    console.log((await server.listen({ port: 0 })).url);
    process.stdin.resume().on("end", () => server.close());
  `);
  const [url] = await program.waitFor(/http:\S+/);
  const client = await connectSocket(url);
  await client.next("request");
  const stream = await fetch(`${url}/v1/sse?channel=room`);
  program.child.stdin.end();
  expect([await program.exited, await client.closed]).toEqual([0, 1012]);
  expect(program.stdout).toContain("socket closed");
  expect(await stream.text()).toContain("ready");
});

test.runIf(needs("initdb"))("any node finds a socket, sends to it and asks it", async () => {
  const settings = { store: (await startPostgres()).url, namespace: randomUUID(), secret: "secret", apiKey: "key" };
  const [here, there] = [await embedAndListen(settings), await embedAndListen(settings)];
  const client = openClient(there.url, { token: await here.server.token({ user: "ada" }) });
  const heard = new Queue();
  client.lane("a").onMessage((data) => heard.push(data));
  client.on("message", ({ data }) => heard.push(data));
  client.handle("echo", (data) => data);
  await Promise.all([there.sockets.next(), connectSocket(there.url)]);

  const found = await here.server.findSockets({ user: "ada" });
  expect(found).toMatchObject([{ user: "ada", protocol: "native" }]);
  const socket = here.server.to(found[0].id);
  await Promise.all([1, 2, 3].map((data) => socket.lane("a").send(data)));
  await socket.subscribe("closed");
  await here.server.publish("closed", 4);
  expect(await heard.take(4)).toEqual([1, 2, 3, 4]);
  expect(await socket.request("echo", Uint8Array.of(1))).toEqual(Uint8Array.of(1));
  await socket.close();
  await expect(socket.request("echo")).rejects.toMatchObject({ code: "not_found" });
});
