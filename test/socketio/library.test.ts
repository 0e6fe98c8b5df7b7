import { describe, expect, test } from "vitest";
import { spread, TidewireError } from "../../src/index.js";
import { Queue } from "../support/queue.js";
import { connectClient, openClient, startLibrary, watch } from "./clients.js";

describe.each([4, 2])("client %i", (version) => {
  test("has lanes, and requests both ways, in a namespace", async () => {
    const server = await startLibrary();
    const answers = new Queue();
    server.namespace("/game").onConnection(async (socket) => {
      const moves = socket.lane("moves");
      moves.onMessage((...values) => moves.send(...values));
      socket.handle("swap", (a, b) => spread(b, a));
      socket.handle("fail", () => Promise.reject(new TidewireError("conflict", "Not your turn.")));
      answers.push(await socket.request("name", { polite: true }));
    });
    const client = openClient(`${server.url}/game`, { version });
    client.socket.on("name", (question, answer) => answer({ question, photo: Buffer.of(7) }));
    expect(await answers.next()).toEqual({ question: { polite: true }, photo: Uint8Array.of(7) });

    client.socket.emit("moves", "é4", { board: Buffer.of(1, 2) });
    expect(await client.next("moves")).toEqual(["é4", { board: Buffer.of(1, 2) }]);
    expect(await new Promise((done) => client.socket.emit("swap", 1, 2, (...values) => done(values)))).toEqual([2, 1]);
    expect(await client.call("fail")).toEqual({ error: { code: "conflict", message: "Not your turn." } });

    await client.subscribe("a");
    await server.publish("a", "news");
    expect(await client.payloads(1)).toEqual(["news"]);
  });

  test("stays away once the application has closed it", async () => {
    const server = await startLibrary();
    server.onConnection((socket) => {
      socket.lane("bye").onMessage(() => {
        socket.lane("bye").send("farewell");
        socket.close();
      });
    });
    const client = await connectClient(server.url, { version, transports: ["polling"] });
    client.socket.emit("bye");
    expect(await client.until("disconnect")).toBe("io server disconnect");
    expect(await client.next("bye")).toEqual(["farewell"]);
    expect(server.sockets).toEqual([]);
  });
});

test("namespaces share a connection, each with its own credential and end", async () => {
  const server = await startLibrary({ channels: [{ match: "staff", subscribe: "users" }] });
  const reasons = new Queue();
  server.namespace("/admin").onConnection((socket) => socket.onClose((reason) => reasons.push(reason)));
  const main = await connectClient(server.url);
  const admin = watch(main.socket.io.socket("/admin", { auth: { token: await server.token({ user: "ada" }) } }));
  admin.socket.connect();
  await admin.subscribe("staff");
  await expect(main.subscribe("staff")).rejects.toMatchObject({ code: "unauthorized" });
  expect(server.sockets.map(({ id, user }) => [id, user])).toEqual([
    [main.socket.id, undefined],
    [admin.socket.id, "ada"],
  ]);

  const ended = admin.until("disconnect");
  const headers = { authorization: `Bearer ${server.apiKey}` };
  await fetch(`${server.url}/v1/revocations`, { method: "POST", headers, body: '{"user":"ada"}' });
  expect(await ended).toBe("io server disconnect");
  expect(await reasons.next()).toMatch(/revoked/);
  expect(await main.call("unsubscribe", "staff")).toEqual({ ok: {} });
});

test("an event that is a lane is only a lane", async () => {
  const server = await startLibrary();
  const received = new Queue();
  server.onConnection((socket) => socket.lane("publish").onMessage((data) => received.push(data)));
  const client = await connectClient(server.url);
  await client.subscribe("a");
  client.socket.emit("publish", { channel: "a", data: "not stored" });
  expect(await received.next()).toEqual({ channel: "a", data: "not stored" });
  await server.publish("a", "from a publisher", { event: "publish" });
  expect(await client.payloads(1)).toEqual(["from a publisher"]);
});

test("text on a lane does not spoil the client's offset", async () => {
  const server = await startLibrary();
  server.onConnection((socket) => {
    socket.lane("hello").send("before any subscription");
    socket.handle("greet", () => socket.lane("hello").send("after one"));
  });
  const client = await connectClient(server.url);
  await client.subscribe("a");
  expect(await client.away(() => server.publish("a", 1))).toBe(true);
  expect(await client.payloads(1)).toEqual([1]);
  await client.call("greet");
  expect(await client.away(() => server.publish("a", 2))).toBe(true);
  expect(await client.payloads(1)).toEqual([2]);
});

test("the application's subscriptions recover only while it vouches for them", async () => {
  const server = await startLibrary({ channels: [] });
  let rooms = ["kept", "lost"];
  server.onConnection((socket) => Promise.all(rooms.map((room) => socket.subscribe(room))));
  const client = await connectClient(server.url);
  await client.call("unsubscribe", "nothing");
  await client.away(async () => {
    rooms = ["kept"];
    for (const room of ["lost", "kept"]) await server.publish(room, room);
  });
  expect(await client.payloads(1)).toEqual(["kept"]);
  expect(await client.next("tidewire:unsubscribed")).toMatchObject([{ channel: "lost" }]);

  server.sockets.at(-1)?.unsubscribe("kept");
  await expect(client.subscribe("kept")).rejects.toMatchObject({ code: "unauthorized" });
});

test("a request fails when its client leaves, and so does a send that the client could not take", async () => {
  const server = await startLibrary();
  const client = await connectClient(server.url);
  await client.subscribe("a");
  const [socket] = server.sockets;
  expect(() => socket.lane("disconnect").send(1)).toThrow(/Use another/);
  expect(() => socket.lane("many").send(Array(11).fill(Uint8Array.of(1)))).toThrow(/Send fewer/);
  const asked = socket.request("anyone there");
  client.socket.close();
  await expect(asked).rejects.toMatchObject({ code: "unavailable" });
});
