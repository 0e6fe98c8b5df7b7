import { once } from "node:events";
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { spread, TidewireError } from "../../src/index.js";
import { fuzzing } from "../support/machine.js";
import { Queue } from "../support/queue.js";
import { startServer } from "../support/server.js";
import { connectSocket, openSocket } from "../support/socket.js";
import { embedAndListen, openClient } from "./support.js";

const never = () => new Promise(() => {});

// test/client/application.test.ts has these on every transport.
test("lanes, requests and subscriptions work together", async () => {
  const transport = "websocket";
  const { server, url, sockets } = await embedAndListen();
  server.onConnection((socket) => {
    const moves = socket.lane("moves");
    moves.onMessage((data) => moves.send(data));
    socket.handle("sum", ([a, b]) => a + b);
    socket.handle("ask back", (data) => socket.request("echo", data));
    socket.handle("nothing", () => {});
    socket.handle("pair", () => spread(1, 2));
    socket.subscribe("closed.news");
  });
  const client = openClient(url, { transports: [transport] });
  const [echoes, messages] = [new Queue(), new Queue()];
  client.handle("echo", (data) => data);
  client.lane("moves").onMessage((data) => echoes.push(data));
  client.on("message", (message) => messages.push(message));

  const sent = ["e4", null, { é: "😀\n" }, Uint8Array.of(0, 255), ...Array(50).keys()];
  for (const data of sent) client.lane("moves").send(data);
  expect(await echoes.take(sent.length)).toEqual(sent);
  expect(await client.request("sum", [1, 2])).toBe(3);
  expect(await client.request("ask back", Uint8Array.of(7))).toEqual(Uint8Array.of(7));
  expect(await client.request("nothing")).toBeUndefined();
  expect(await client.request("pair")).toEqual([1, 2]);
  await server.publish("closed.news", "hi");
  expect(await messages.next()).toMatchObject({ channel: "closed.news", data: "hi" });
  expect(await sockets.next()).toMatchObject({ id: client.id, protocol: "native", transport, namespace: "/" });
});

test("a handler that throws harms only its own call", async () => {
  const { server, url, errors } = await embedAndListen({ logLevel: "silent" });
  const fail = (what: string) => () => {
    throw new Error(what);
  };
  server.onConnection(fail("connection"));
  server.onConnection((socket) => {
    socket.lane("a").onMessage(async () => fail("lane")());
    socket.handle("broken", fail("database password"));
    socket.handle("picky", () => Promise.reject(new TidewireError("forbidden", "Not your turn.")));
    socket.handle("unwritable", () => 1n);
    socket.handle("fine", () => "ok");
    socket.onClose(fail("close"));
  });
  const client = await connectSocket(url);
  const request = (name: string) => client.call("request", { name });
  await client.call("send", { lane: "a", data: 1 });
  await expect(request("broken")).rejects.toThrow(`The server's handler for "broken" failed.`);
  await expect(request("picky")).rejects.toMatchObject({ code: "forbidden", message: "Not your turn." });
  await expect(request("unwritable")).rejects.toMatchObject({ code: "unavailable" });
  await expect(request("constructor")).rejects.toMatchObject({ code: "not_found" });
  expect(await request("fine")).toEqual({ data: "ok" });
  client.ws.close();
  expect((await errors.take(4)).map(({ message }) => message)).toEqual([
    "connection",
    "lane",
    "database password",
    "close",
  ]);
});

describe("connection handlers", () => {
  test("commands wait for one that is async", async () => {
    const { server, url } = await embedAndListen();
    server.onConnection(async (socket) => {
      await server.publish("log", "someone came");
      socket.lane("late").onMessage((data) => socket.lane("late").send(data));
    });
    const client = await openSocket(url);
    client.send({ op: "connect" }, { op: "send", lane: "late", data: 1 });
    expect(await client.next()).toEqual({ op: "send", lane: "late", data: 1 });
  });

  test("one may wait for the client, and add its handlers afterwards", async () => {
    const { server, url } = await embedAndListen();
    server.onConnection(async (socket) => {
      const name = await socket.request("name");
      socket.handle("greet", () => `Hello, ${name}`);
      for await (const data of socket.lane("loop")) socket.lane("loop").send(data);
    });
    const client = openClient(url);
    client.handle("name", () => "Ada");
    expect(await client.request("greet")).toBe("Hello, Ada");
  });

  test("one may turn the client away", async () => {
    const { server, url } = await embedAndListen();
    const reasons = new Queue();
    server.onConnection((socket) => {
      socket.send("full");
      socket.close();
      socket.onClose((reason) => reasons.push(reason));
    });
    const client = await connectSocket(url);
    expect([await client.next(), await client.next()]).toMatchObject([
      { lane: "m", data: "full" },
      { op: "close", reconnect: false },
    ]);
    expect(await reasons.next()).toBe("The server closed this connection.");
    expect(server.sockets).toEqual([]);
  });
});

test("a request to the client ends with its error, a timeout, an abort or the close", async () => {
  const { url, sockets } = await embedAndListen();
  const client = openClient(url);
  client.handle("slow", never);
  client.handle("broken", () => Promise.reject(new Error("No camera")));
  const socket = await sockets.next();
  await expect(socket.request("broken")).rejects.toThrow("No camera");
  await expect(socket.request("missing")).rejects.toMatchObject({ code: "not_found" });
  await expect(socket.request("slow", 1, { timeout: "10ms" })).rejects.toThrow('Request "slow" timed out after 10 ms.');
  await expect(socket.request("slow", 1, { timeout: "soon" })).rejects.toMatchObject({ code: "bad_request" });
  await expect(socket.request("slow", 1, { signal: AbortSignal.timeout(1) })).rejects.toMatchObject({
    name: "TimeoutError",
  });
  const waiting = expect(socket.request("slow", 1, { timeout: "forever" })).rejects.toThrow("closed");
  client.close();
  await waiting;
  expect([socket.closed, socket.signal.aborted, socket.lane("a").send(1)]).toEqual([true, true, false]);
});

test("a client can have 1,000 requests under way", async () => {
  const { server, url } = await embedAndListen({ limits: { commandsPerSecond: 0 } });
  server.onConnection((socket) => socket.handle("slow", never));
  const client = await connectSocket(url);
  client.send(...Array(1000).fill({ op: "request", name: "slow" }));
  await expect(client.call("request", { name: "slow" })).rejects.toMatchObject({ code: "rate_limited" });
});

test("a lane can be read, and one that is not read is bounded and stalls nothing", async () => {
  const { url, sockets, errors } = await embedAndListen({ limits: { commandsPerSecond: 0 } });
  const client = await connectSocket(url);
  const socket = await sockets.next();
  const [lane, ignored] = [socket.lane("a"), socket.lane("ignored")];
  ignored.discard();
  await expect(lane.read({ timeout: 1 })).rejects.toThrow("no message within 1 ms");

  client.send(...Array.from({ length: 1005 }, (_, data) => ({ op: "send", lane: "a", data })));
  await client.call("send", { lane: "ignored", data: 1 });
  expect(errors.items).toMatchObject([{ code: "rate_limited" }]);
  expect(await lane.read()).toBe(0);
  client.ws.close();
  await once(socket.signal, "abort");
  const rest: unknown[] = [];
  for await (const data of lane) rest.push(data);
  expect(rest).toEqual(Array.from({ length: 999 }, (_, index) => index + 1));
  await expect(ignored.read()).rejects.toThrow("closed");
});

test("sends to a client that does not read are refused in the end, and never wait", async () => {
  const { url, sockets } = await embedAndListen();
  const client = await connectSocket(url);
  client.ws.pause();
  const lane = (await sockets.next()).lane("a");
  const results = Array.from({ length: 40 }, () => lane.send("x".repeat(1 << 20)));
  expect([results[0], results.at(-1)]).toEqual([true, false]);
  client.ws.terminate();
});

describe("server-side subscriptions", () => {
  test("are above the rules, miss nothing behind the call, and outlast a refresh", async () => {
    const { server, url, sockets } = await embedAndListen({ channels: [{ match: "room", presence: true }] });
    const client = await connectSocket(url, { token: await server.token({ user: "ada" }) });
    const socket = await sockets.next();
    socket.subscribe("room");
    server.publish("room", 1);
    expect(await client.next()).toMatchObject({ op: "subscribed", channel: "room", members: [{ user: "ada" }] });
    await client.call("refresh", { token: await server.token({ user: "ada" }) });
    await server.publish("room", 2);
    expect(await client.messages(2)).toMatchObject([{ data: 1 }, { data: 2 }]);
    expect(server.members("room")).toEqual([{ user: "ada" }]);

    socket.unsubscribe("room");
    expect(await client.next("unsubscribed")).toMatchObject({ channel: "room" });
    await expect(client.subscribe("room")).rejects.toMatchObject({ code: "forbidden" });
    await expect(socket.subscribe("a*b")).rejects.toMatchObject({ code: "bad_request" });
    await expect(socket.subscribe("@system.presence")).rejects.toMatchObject({ code: "forbidden" });
  });

  test("resume from the client's cursor, but only if the application makes them again", async () => {
    const { server, url } = await embedAndListen();
    server.onConnection((socket) => socket.subscribe("orders.*"));
    const { cursor } = await server.publish("orders.a", 1);
    await Promise.all([server.publish("secret", 0), server.publish("orders.a", 2)]);
    const client = await connectSocket(url, { resume: { secret: cursor, "orders.*": cursor } });
    expect(await client.messages(1)).toMatchObject([{ match: "orders.*", data: 2 }]);
  });
});

test("bad lane and request commands are refused by name", async () => {
  const { server, url } = await embedAndListen({ limits: { messageBytes: 100 } });
  server.onConnection((socket) => socket.lane("a").discard());
  const client = await connectSocket(url);
  const codeOf = (fields) => client.call("send", fields).catch(({ code }) => code);
  expect(await codeOf({ lane: "a", data: "x".repeat(98) })).toEqual({});
  expect(await codeOf({ lane: "a", data: "x".repeat(99) })).toBe("too_large");
  expect(await codeOf({ lane: "__proto__", data: 1 })).toBe("not_found");
  expect(await codeOf({ lane: 1, data: 1 })).toBe("bad_request");
  expect(await codeOf({ lane: "a", data: "!", encoding: "base64" })).toBe("bad_request");

  const plain = await connectSocket((await startServer()).url);
  await expect(plain.call("request", { name: "a" })).rejects.toMatchObject({ code: "not_found" });
});

test("fuzz: any send, request or reply gets an answer, and the connection stays", async () => {
  const { url, sockets, errors } = await embedAndListen({ limits: { commandsPerSecond: 0 } });
  const client = await connectSocket(url);
  const socket = await sockets.next();
  socket.lane("a").discard();
  socket.handle("a", (data) => data);
  const name = fc.oneof(fc.constant("a"), fc.jsonValue());
  const encoding = fc.oneof(fc.constant("base64"), fc.jsonValue());
  const fields = fc.record(
    { lane: name, name, encoding, data: fc.jsonValue(), error: fc.jsonValue() },
    { requiredKeys: [] },
  );
  const property = fc.asyncProperty(fc.constantFrom("send", "request", "reply"), fields, async (op, command) => {
    const asked = socket.request("q").catch((error) => expect(error).toBeInstanceOf(TidewireError));
    const { request } = await client.next("request");
    await client
      .call(op, { ...command, request })
      .catch(({ code }) => expect(code).toMatch(/^(bad_request|not_found)$/));
    await Promise.all([client.call("reply", { request }), asked]);
  });
  await fc.assert(property, fuzzing);
  expect(errors.items).toEqual([]);
});
