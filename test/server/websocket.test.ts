import { describe, expect, test } from "vitest";
import { startServer, wideOpen } from "../support/server.js";
import { connectSocket, openSocket } from "../support/socket.js";

test("a subscribed publisher gets a receipt and its own message", async () => {
  const server = await startServer(wideOpen);
  const socket = await connectSocket(server.url, { token: await server.token({ user: "ada" }) });
  expect(socket.connected).toMatchObject({ user: "ada", heartbeat: 25_000 });
  await socket.subscribe("news");
  const receipt = await socket.publish("news", { title: "é" }, { event: "story" });
  expect(receipt).toEqual({ channel: "news", offset: 1, cursor: expect.stringMatching(/^[\w.~-]+$/) });
  expect(await socket.next()).toEqual({
    op: "message",
    ...receipt,
    time: expect.any(Number),
    event: "story",
    user: "ada",
    data: { title: "é" },
  });
});

test("commands sent in one frame behind connect take effect in order, and ids are only echoed", async () => {
  const server = await startServer(wideOpen);
  const socket = await openSocket(server.url);
  const publish = (data: number) => ({ id: "same", op: "publish", channel: "a", data });
  socket.send(
    { id: 1, op: "connect" },
    publish(1),
    { id: 2, op: "subscribe", channel: "a" },
    publish(2),
    { id: [3], op: "publish", channel: "*", data: 0 },
    { id: 4, op: "unsubscribe", channel: "a" },
    publish(3),
  );
  const replies = await socket.lines.take(7, (line) => "id" in line);
  expect(replies.map(({ id }) => id)).toEqual([1, "same", 2, "same", [3], 4, "same"]);
  expect(socket.lines.items.map(({ data }) => data)).toEqual([2]);
});

test("payloads keep their digits and their spelling", async () => {
  const server = await startServer(wideOpen);
  const socket = await connectSocket(server.url);
  await socket.subscribe("a");
  const data = '{"n": 9007199254740993,"e":1.50E+2,"s":"\\u00e9"}';
  socket.ws.send(`{"op":"publish","data":${data},"channel":"a","id":18446744073709551615}\r\n`);
  expect((await socket.next("message")).raw).toContain(`"data":${data}}`);
  expect((await socket.next()).raw).toContain('"id":18446744073709551615,"ok"');
});

test("each subscription is a stream of its own, and subscribing again replaces it", async () => {
  const server = await startServer(wideOpen);
  const socket = await connectSocket(server.url);
  for (const name of ["a.b", "a.*", "a.b"]) await socket.subscribe(name);
  await socket.publish("a.b", 1);
  expect(socket.lines.items.map(({ match }) => match).sort()).toEqual(["a.*", undefined]);
});

test("`last` starts with the newest, and `start` with the oldest", async () => {
  const server = await startServer(wideOpen);
  const socket = await connectSocket(server.url);
  for (const data of [1, 2, 3, 4]) await socket.publish(`a.${data % 2}`, data);
  await socket.subscribe("a.*", { last: 3 });
  expect((await socket.messages(3)).map(({ data }) => data)).toEqual([2, 3, 4]);
  await socket.subscribe("a.1", { after: "start" });
  expect((await socket.messages(2)).map(({ data }) => data)).toEqual([1, 3]);
});

test("messages that are not stored have no cursor, ignore keys and keep their publisher's order", async () => {
  const server = await startServer({
    channels: [{ ...wideOpen.channels[0], match: "typing", history: false }, ...wideOpen.channels],
  });
  const socket = await connectSocket(server.url);
  await socket.subscribe("*");
  const receipts = await Promise.all(
    ["chat", "typing", "typing", "chat"].map((name, data) =>
      socket.publish(name, data, { key: name === "chat" ? undefined : "k" }),
    ),
  );
  expect(receipts[1]).toEqual({ channel: "typing" });
  expect((await socket.messages(4)).map(({ data, offset }) => [data, offset])).toEqual([
    [0, 1],
    [1, undefined],
    [2, undefined],
    [3, 2],
  ]);
  expect((await server.call("/v1/channels/typing/messages")).messages).toEqual([]);
});

test("a key belongs to its publisher", async () => {
  const server = await startServer(wideOpen);
  const as = async (user: string) => connectSocket(server.url, { token: await server.token({ user }) });
  const first = await (await as("ada")).publish("a", 1, { key: "k" });
  expect(await (await as("bob")).publish("a", 2, { key: "k" })).toMatchObject({ offset: 2 });
  expect(await (await as("ada")).publish("a", 3, { key: "k" })).toEqual({ ...first, duplicate: true });
});

test("a quiet connection gets pings with a cursor, and one that stops answering is dropped", async () => {
  const server = await startServer({ ...wideOpen, heartbeat: "200ms" });
  const socket = await connectSocket(server.url);
  await socket.subscribe("quiet");
  const { cursor } = await server.publish("other", 1);
  await socket.lines.next((line) => line.op === "ping" && line.cursor === cursor);

  const deaf = await openSocket(server.url, { autoPong: false });
  await deaf.call("connect");
  expect(await deaf.closed).toBe(1006);
});

test("limits the number of subscriptions", async () => {
  const server = await startServer({ ...wideOpen, limits: { subscriptionsPerConnection: 2 } });
  const socket = await connectSocket(server.url);
  for (const name of ["a", "b", "a"]) await socket.subscribe(name);
  await expect(socket.subscribe("c")).rejects.toThrow(/2 subscriptions/);
});

test("a flood is slowed and never refused, and others are served meanwhile", async () => {
  const server = await startServer({ ...wideOpen, limits: { commandsPerSecond: 20 } });
  const [flooder, other] = [await connectSocket(server.url), await connectSocket(server.url)];
  flooder.send(...Array.from({ length: 20_000 }, (_, id) => ({ id, op: "publish", channel: "a", data: id })));
  const replies = await flooder.lines.take(210);
  expect(replies.every(({ ok }) => ok)).toBe(true);
  expect((await other.publish("a", "mine")).offset).toBeLessThan(2000);
});

describe("bad input", () => {
  const nested = (depth: number) => "[".repeat(depth) + "]".repeat(depth);

  test("gets an error, and the connection goes on", async () => {
    const server = await startServer(wideOpen);
    const socket = await openSocket(server.url);
    await expect(socket.subscribe("a")).rejects.toThrow(/connect.* first/);
    await socket.call("connect");
    const frames = [
      "{broken",
      "null",
      "[]",
      "7",
      '{"op":"dance"}',
      '{"op":"connect"}',
      Buffer.of(1, 2),
      '{"op":"subscribe","channel":7}',
      '{"op":"subscribe","channel":"a","after":7}',
      '{"op":"subscribe","channel":"a","last":-1}',
      '{"op":"subscribe","channel":"a*b"}',
      '{"op":"publish","channel":"a"}',
      '{"op":"publish","channel":"..","data":1}',
      '{"op":"publish","channel":"a\\u0000","data":1}',
      '{"op":"publish","channel":"a","data":1,"event":{}}',
      `{"op":"publish","channel":"a","data":1,"key":"${"k".repeat(129)}"}`,
      '{"op":"publish","channel":"a","data":"!","encoding":"base64"}',
      `{"op":"publish","channel":"a","data":${nested(129)}}`,
    ];
    for (const frame of frames) {
      socket.ws.send(frame);
      expect((await socket.next()).error?.code, `${frame}`).toBe("bad_request");
    }
    expect(await socket.publish("a", JSON.parse(nested(128)))).toMatchObject({ offset: 1 });
    await expect(socket.publish("a", JSON.parse(nested(129)))).rejects.toThrow(/nested more than 128/);
  });

  test("at the size limit a message arrives, and a byte over it is refused", async () => {
    const server = await startServer({ ...wideOpen, limits: { messageBytes: 1000 } });
    const socket = await connectSocket(server.url);
    await expect(socket.publish("a", `x${"é".repeat(499)}`)).rejects.toMatchObject({ code: "too_large" });
    expect(await socket.publish("a", "é".repeat(499))).toMatchObject({ offset: 1 });
  });

  test.each([
    ["a reserved bit", Buffer.of(0xc1, 0x80, 0, 0, 0, 0), 1002],
    ["invalid UTF-8", Buffer.of(0x81, 0x81, 0, 0, 0, 0, 0xff), 1007],
    ["a vast length", Buffer.of(0x81, 0xff, 0, 0, 0, 1, 0, 0, 0, 0, 0, 0, 0, 0), 1009],
  ])("a frame with %s closes that connection alone", async (_, bytes, code) => {
    const server = await startServer(wideOpen);
    const [bad, good] = [await connectSocket(server.url), await connectSocket(server.url)];
    (bad.ws as any)._socket.write(bytes);
    expect(await bad.closed).toBe(code);
    expect(await good.publish("a", 1)).toMatchObject({ offset: 1 });
  });
});

test("large messages that are never finished share a limit, and others are served meanwhile", async () => {
  const server = await startServer(wideOpen);
  const sockets = await Promise.all(Array.from({ length: 40 }, () => connectSocket(server.url)));
  const fragment = Buffer.alloc(8_000_000, " ");
  for (const { ws } of sockets) ws.send(fragment, { binary: false, fin: false, mask: true });
  expect(await Promise.race(sockets.map(({ closed }) => closed))).toBe(1006);
  expect(await (await connectSocket(server.url)).publish("a", 1)).toMatchObject({ offset: 1 });
  for (const { ws } of sockets) ws.terminate();
});

test("compression is declined", async () => {
  const server = await startServer();
  expect((await openSocket(server.url, { perMessageDeflate: true })).ws.extensions).toBe("");
});
