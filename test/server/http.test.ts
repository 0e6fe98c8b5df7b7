import { once } from "node:events";
import { request } from "node:http";
import { connect } from "node:net";
import { json } from "node:stream/consumers";
import { gzipSync } from "node:zlib";
import { describe, expect, test } from "vitest";
import { openEvents } from "../support/event-source.js";
import { afterTest } from "../support/machine.js";
import { startServer, wideOpen } from "../support/server.js";

const messagesPath = (channel: string) => `/v1/channels/${encodeURIComponent(channel)}/messages`;
const post = (server, body: any, type?: string, headers = {}) =>
  server.call(messagesPath("a"), {
    method: "POST",
    body: Buffer.from(body),
    headers: { ...(type && { "content-type": type }), ...headers },
  });
const dataOf = ({ messages }) => messages.map(({ data }) => data);

describe("publishing", () => {
  test("a body is read by its type", async () => {
    const server = await startServer();
    const utf16 = Buffer.from('\ufeff{"é":1}', "utf16le");
    const cases = [
      ['{"a":1}', undefined, { data: { a: 1 } }],
      ["a=1&b", "application/x-www-form-urlencoded", { data: "a=1&b" }],
      ["", undefined, { data: "" }],
      ["42", "text/plain", { data: "42" }],
      [Buffer.from("é", "latin1"), "text/plain; charset=ISO-8859-1", { data: "é" }],
      ["\ufeff[1]", "application/vnd.api+json", { data: [1] }],
      [utf16, "application/json", { data: { é: 1 } }],
      [Buffer.of(0, 255), "image/png", { data: "AP8=", encoding: "base64" }],
    ] as const;
    for (const [body, type] of cases) await post(server, body, type);
    expect((await server.call(messagesPath("a"))).messages).toMatchObject(cases.map((each) => each[2]));
  });

  test("a body over several lines is one message, with its digits", async () => {
    const server = await startServer();
    await post(server, '[\r\n{"op":"message","channel":"other","data":9007199254740993}\n]', "application/json");
    const text = await (await server.http(messagesPath("a"))).text();
    expect(text).toContain('"data":[{"op":"message","channel":"other","data":9007199254740993}]}]');
  });

  test("bad bodies are refused with their cause, and nothing is stored", async () => {
    const server = await startServer({ limits: { messageBytes: 1000 } });
    const refusal = (...request: [any, string?, object?]) =>
      post(server, ...request).catch(({ status, message }) => `${status} ${message}`);
    expect(await refusal("{", "application/json")).toMatch(/^400 .*not valid JSON/);
    expect(await refusal(Buffer.of(0xff, 0x41), "text/plain")).toMatch(/^400 .*utf-8/);
    expect(await refusal(`${"[".repeat(129)}${"]".repeat(129)}`)).toMatch(/^400 .*nested/);
    expect(await refusal("x".repeat(1001), "text/plain")).toMatch(/^413 .*1000 bytes/);
    expect(await refusal(Buffer.alloc(9e6), "image/png")).toMatch(/^413/);
    expect(await refusal(gzipSync(Buffer.alloc(200e6)), "text/plain", { "content-encoding": "gzip" })).toMatch(/^413/);
    expect(await post(server, gzipSync("x".repeat(1000)), "text/plain", { "content-encoding": "gzip" })).toMatchObject({
      offset: 1,
    });
  });

  test("a batch is all or none", async () => {
    const server = await startServer();
    const batch = (...messages: object[]) => server.call("/v1/publish", { json: { messages } });
    await expect(batch({ channel: "a", data: 1 }, { channel: "@own", data: 2 })).rejects.toMatchObject({
      code: "forbidden",
    });
    await expect(batch({ channel: "a", data: 1 }, { channel: "a" })).rejects.toThrow(/messages\[1\]\.data/);
    await expect(batch(...Array(1001).fill({ channel: "a", data: 1 }))).rejects.toMatchObject({ code: "too_large" });
    expect((await batch({ channel: "a", data: null }, { channel: "a", data: 2 })).receipts).toMatchObject([
      { offset: 1 },
      { offset: 2 },
    ]);
  });

  test("a key holds across routes and restarts", async () => {
    const server = await startServer();
    const first = await post(server, "1", undefined, { "idempotency-key": "order-7" });
    await server.restart();
    expect(await server.publish("a", 2, { key: "order-7" })).toEqual({ ...first, duplicate: true });
  });

  test("any permitted name works in a URL", async () => {
    const server = await startServer();
    for (const channel of [
      "__proto__",
      "constructor",
      "é/ü?#%25 +&=",
      "!\"$'(),:;<>[\\]^`{|}~",
      "...",
      "😀".repeat(63),
    ]) {
      await server.call(messagesPath(channel), { json: 1 });
      expect((await server.call(messagesPath(channel))).messages).toMatchObject([{ channel }]);
    }
    await expect(server.call(messagesPath("é".repeat(128)), { json: 1 })).rejects.toThrow(/1 to 255 bytes/);
    for (const path of ["/v1/channels/%ff/messages", "/v1/poll?channel=caf%e9"])
      await expect(server.call(path)).rejects.toMatchObject({ status: 400 });
  });

  test("an offer to upgrade to HTTP/2, as Java makes, is declined and the request served", async () => {
    const server = await startServer(wideOpen);
    const headers = { connection: "Upgrade, HTTP2-Settings", upgrade: "h2c", "http2-settings": "" };
    const [response] = await once(
      request(server.url + messagesPath("a"), { method: "POST", headers }).end("1"),
      "response",
    );
    expect(await json(response)).toMatchObject({ offset: 1 });
  });
});

describe("history", () => {
  test("pages go backward from the newest, and forward from a cursor", async () => {
    const server = await startServer();
    const cursors: string[] = [];
    for (let data = 0; data < 5; data++) cursors.push((await server.publish("a", data)).cursor);
    const page = async (query: string) => {
      const found = await server.call(`${messagesPath("a")}?${query}`);
      return [dataOf(found), found.more, cursors.indexOf(found.cursor)];
    };
    expect(await page("limit=2")).toEqual([[3, 4], true, 4]);
    expect(await page(`limit=2&before=${cursors[3]}`)).toEqual([[1, 2], true, 2]);
    expect(await page(`limit=2&before=${cursors[2]}`)).toEqual([[0, 1], false, 1]);
    expect(await page("limit=2&after=start")).toEqual([[0, 1], true, 1]);
    expect(await page(`limit=2&after=${cursors[2]}`)).toEqual([[3, 4], false, 4]);
    expect(await page(`after=${cursors[0]}&before=${cursors[3]}`)).toEqual([[1, 2], false, 2]);
    expect(await page("after=&before=&limit=")).toEqual([[0, 1, 2, 3, 4], false, 4]);
    await expect(page("limit=many")).rejects.toThrow(/"limit" in the query/);
  });

  test("a page holds 8 MiB at most", async () => {
    const server = await startServer();
    for (let count = 0; count < 10; count++) await server.publish("a", "x".repeat(1_000_000));
    for (const query of ["", "?after=start"]) {
      expect(await server.call(messagesPath("a") + query)).toMatchObject({ messages: { length: 8 }, more: true });
    }
  });
});

describe("polling", () => {
  test("starts with a cursor, waits while there is nothing, and delivers once however many names match", async () => {
    const server = await startServer(wideOpen);
    const poll = (query = "") => server.call(`/v1/poll?channel=a.*&channel=a.b${query}`, { token: null });
    const { cursor, ...rest } = await poll();
    expect(rest).toEqual({ messages: [], gaps: [], more: false });
    expect(dataOf(await poll(`&after=${cursor}&wait=0.05`))).toEqual([]);
    const held = poll(`&after=${cursor}`);
    await expect.poll(() => server.core.hub.subscriberCounts().get("a.b")).toBe(1);
    const receipt = await server.publish("a.b", 1);
    expect(await held).toMatchObject({ messages: [{ data: 1 }], cursor: receipt.cursor });
  });

  test("gets messages that are not stored, and came between two requests, once", async () => {
    const server = await startServer({ channels: [{ match: "t", history: false }] });
    const poll = (after: string) => server.call(`/v1/poll?channel=t&channel=a&after=${after}&wait=0`);
    const { cursor } = await server.call("/v1/poll?channel=t");
    for (const [data, channel] of ["t", "a", "t"].entries()) await server.publish(channel, data);
    const page = await poll(cursor);
    expect(dataOf(page)).toEqual([0, 1, 2]);
    expect(dataOf(await poll(page.cursor))).toEqual([]);
  });
});

describe("SSE", () => {
  test("an EventSource resumes by itself across a restart, even before its first message", async () => {
    const server = await startServer(wideOpen);
    const { events, ready } = await openEvents(`${server.url}/v1/sse?channel=a&channel=*`);
    expect(ready.id).toBe(ready.cursor);
    await server.restart();
    const receipts = [await server.publish("a", 1), await server.publish("b", 2), await server.publish("a", 3)];
    const messages = await events.take(3, ({ op }) => op === "message");
    expect(messages.map(({ id }) => id)).toEqual(receipts.map(({ cursor }) => cursor));
  });

  test("`last` counts across names, and Last-Event-ID beats it", async () => {
    const server = await startServer(wideOpen);
    const receipts = [await server.publish("a", 1), await server.publish("b", 2), await server.publish("a", 3)];
    const url = `${server.url}/v1/sse?channel=a&channel=b&last=2`;
    expect(await (await openEvents(url)).events.take(2)).toMatchObject([{ data: 2 }, { data: 3 }]);
    expect(await (await openEvents(url, { "last-event-id": receipts[1].cursor })).events.next()).toMatchObject({
      data: 3,
    });
  });

  test("a passing fault ends the stream, and a refusal is an error", async () => {
    const server = await startServer();
    await expect(server.call("/v1/sse?channel=closed", { token: null })).rejects.toMatchObject({ status: 401 });
    server.core.connections.accepting = false;
    const response = await server.http("/v1/sse?channel=public.a");
    expect([response.status, await response.text()]).toEqual([200, expect.stringMatching(/^retry: \d+\n\n$/)]);
  });
});

describe("operations", () => {
  test("probes are open, and metrics need the API key", async () => {
    const server = await startServer();
    for (const path of ["/healthz", "/readyz"]) expect(await server.call(path, { token: null })).toEqual({ ok: true });
    await expect(server.call("/metrics", { token: null })).rejects.toMatchObject({ status: 401 });
    await server.publish("a", 1);
    expect(await (await server.http("/metrics")).text()).toMatch(/^tidewire_messages_published_total 1$/m);
    await expect(server.call("/v1/nothing")).rejects.toMatchObject({ status: 404, code: "not_found" });
  });

  test("the OpenAPI document describes the routes by their schemas", async () => {
    const server = await startServer();
    const { openapi, paths } = await server.call("/v1/openapi.json", { token: null });
    expect(openapi).toBe("3.1.0");
    expect(Object.keys(paths)).toEqual(
      expect.arrayContaining(["/v1/publish", "/v1/poll", "/v1/sse", "/v1/revocations"]),
    );
    const { parameters } = paths["/v1/channels/{channel}/messages"].get;
    expect(parameters.map(({ name, required }) => [name, required])).toEqual([
      ["channel", true],
      ["after", false],
      ["before", false],
      ["limit", false],
    ]);
  });

  test("a request, a body and a handshake that stall are each given up, while others are served", async () => {
    const server = await startServer(wideOpen);
    const stall = async (text: string) => {
      const socket = connect(server.port, "127.0.0.1").setEncoding("latin1");
      afterTest(() => socket.destroy());
      let reply = "";
      socket.on("data", (chunk) => {
        reply += chunk;
      });
      socket.write(text);
      await once(socket, "end");
      return reply;
    };
    const key = "Sec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==\r\nSec-WebSocket-Version: 13";
    const replies = Promise.all([
      stall("GET /healthz HTTP/1.1\r\nHost: x\r\n"),
      stall("POST /v1/publish HTTP/1.1\r\nHost: x\r\nContent-Length: 100\r\n\r\n{"),
      stall(`GET /v1/ws HTTP/1.1\r\nHost: x\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n${key}\r\n\r\n`),
      stall(""),
    ]);
    expect(await server.publish("a", 1)).toMatchObject({ offset: 1 });
    expect((await replies).slice(0, 3)).toEqual(
      [/408/, /stalled/, /handshake in time/].map((pattern) => expect.stringMatching(pattern)),
    );
  });
});
