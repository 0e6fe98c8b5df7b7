import { cpSync, rmSync } from "node:fs";
import { describe, expect, test } from "vitest";
import { openEvents } from "../support/event-source.js";
import { tempDir } from "../support/machine.js";
import { startServer, wideOpen } from "../support/server.js";
import { connectSocket } from "../support/socket.js";

const brief = (line) => (line.op === "gap" ? `gap ${line.reason}` : line.data);

/** Each opens a subscription to "a" after a cursor, and gives a function that takes what it is sent. */
const transports = {
  async websocket(server, after: string) {
    const socket = await connectSocket(server.url);
    await socket.subscribe("a", { after });
    return async (count: number) => (await socket.lines.take(count)).map(brief);
  },
  async sse(server, after: string) {
    const { events } = await openEvents(`${server.url}/v1/sse?channel=a&after=${after}`);
    return async (count: number) => (await events.take(count)).map(brief);
  },
  async poll(server, after: string) {
    const lines: unknown[] = [];
    const poll = async (cursor: string, wait: number) => {
      const page = await server.call(`/v1/poll?channel=a&after=${cursor}&wait=${wait}`);
      lines.push(...page.gaps, ...page.messages);
      return page.cursor;
    };
    let cursor = await poll(after, 0);
    return async (count: number) => {
      while (lines.length < count) cursor = await poll(cursor, 25);
      return lines.splice(0, count).map(brief);
    };
  },
};

const publishMany = (server, count: number, data = (index: number): unknown => index) =>
  server.call("/v1/publish", {
    json: { messages: Array.from({ length: count }, (_, index) => ({ channel: "a", data: data(index) })) },
  });

describe.each(Object.entries(transports))("on %s", (_, follow) => {
  test("a replay of many pages joins the live messages with no seam", async () => {
    const server = await startServer(wideOpen);
    const { cursor } = await server.publish("a", "before");
    for (let page = 0; page < 4; page++) await publishMany(server, 1000, (index) => page * 1000 + index);
    const following = follow(server, cursor);
    for (let data = 4000; data < 4050; data++) await server.publish("a", data);
    expect(await (await following)(4050)).toEqual(Array.from({ length: 4050 }, (_, index) => index));
  });

  test("a cursor that missed removed messages gets a gap, and one that missed none does not", async () => {
    const server = await startServer({ channels: [{ match: "*", subscribe: "anyone", history: { maxMessages: 2 } }] });
    const { receipts } = await publishMany(server, 5);
    expect(await (await follow(server, receipts[1].cursor))(3)).toEqual(["gap expired", 3, 4]);
    expect(await (await follow(server, receipts[2].cursor))(2)).toEqual([3, 4]);
    expect(await (await follow(server, "start"))(2)).toEqual([3, 4]);
  });

  test("a cursor that is nonsense, ahead of the head, or another log's gets a gap, then live messages", async () => {
    const server = await startServer(wideOpen);
    const foreign = (await (await startServer()).publish("a", 0)).cursor;
    const { cursor } = await server.publish("a", "old");
    for (const after of ["nonsense", `${cursor}000`, foreign]) {
      const take = await follow(server, after);
      await server.publish("a", "new");
      expect(await take(2)).toEqual(["gap unknown_cursor", "new"]);
    }
  });

  test("a cursor from what a restored folder lost gets a reset, then all since", async () => {
    const server = await startServer(wideOpen);
    const copy = tempDir();
    const kept = await server.publish("a", "kept");
    cpSync(server.data, copy, { recursive: true });
    const lostInEpoch = await server.publish("a", "lost");
    await server.restart();
    const lostWithEpoch = await server.publish("a", "lost");
    await server.stop();
    rmSync(server.data, { recursive: true });
    cpSync(copy, server.data, { recursive: true });
    await server.start();
    await publishMany(server, 3);

    for (const { cursor } of [lostInEpoch, lostWithEpoch])
      expect(await (await follow(server, cursor))(4)).toEqual(["gap reset", 0, 1, 2]);
    expect(await (await follow(server, kept.cursor))(3)).toEqual([0, 1, 2]);
  });
});

test("a subscription with no cursor gets no gap for what was gone before it", async () => {
  const server = await startServer({ channels: [{ match: "b", history: { maxMessages: 1 } }] });
  for (const [data, channel] of ["a", "b", "b"].entries()) await server.publish(channel, data);
  for (const query of ["after=start", "last=10"]) {
    const { events } = await openEvents(`${server.url}/v1/sse?channel=*&${query}&token=${server.apiKey}`);
    expect((await events.take(2)).map(brief)).toEqual([0, 2]);
    expect(await server.call(`/v1/poll?channel=*&${query}`)).toMatchObject({ gaps: [], messages: { length: 2 } });
  }
  expect((await server.call("/v1/channels/*/messages?after=start")).gaps).toEqual([]);
});

test("a stretch of history that is wholly gone is a gap, not an empty page", async () => {
  const server = await startServer({ channels: [{ match: "a", history: { maxMessages: 1 } }] });
  const { receipts } = await publishMany(server, 6);
  const page = await server.call(`/v1/channels/a/messages?after=${receipts[0].cursor}&before=${receipts[3].cursor}`);
  expect(page).toMatchObject({ messages: [], gaps: [{ reason: "expired" }], more: false });
});

test.each(["/v1/poll?channel=*&wait=0&", "/v1/channels/*/messages?"])(
  "gaps count toward the size of a page of %s, and none is lost between pages",
  async (path) => {
    const server = await startServer({ channels: [{ match: "*", history: { maxAge: "0s" } }] });
    const start = (await server.call("/v1/poll?channel=a")).cursor;
    const names = Array.from({ length: 8000 }, (_, index) => `${index}`.padEnd(250, "x"));
    await server.core.log.append({ drafts: names.map((channel) => ({ channel, data: "0", stored: true })) });
    const pages: any[] = [];
    for (let page: any = { cursor: start, more: true }; page.more; pages.push(page)) {
      page = await server.call(`${path}after=${page.cursor}`);
    }
    expect(pages.length).toBeGreaterThan(1);
    expect(pages.flatMap(({ gaps }) => gaps.map(({ channel }) => channel))).toEqual(names);
  },
);

test("a poll that waits for its turn to read still gets the messages that are not stored", async () => {
  const server = await startServer({ channels: [{ match: "t", history: false }] });
  const { hub } = server.core;
  const { cursor } = await server.call("/v1/poll?channel=t");
  await server.publish("a", 0);
  let release: any;
  const busy = new Promise((resolve) => (release = resolve));
  for (let turn = 0; turn < hub.replays.concurrency; turn++) void hub.replays(() => busy);
  const polled = server.call(`/v1/poll?channel=t&channel=a&after=${cursor}`);
  await expect.poll(() => hub.replays.pendingCount).toBe(1);
  await server.publish("t", 1);
  await server.publish("a", 2);
  release();
  expect((await polled).messages.map(brief)).toEqual([0, 1, 2]);
});

test("a subscriber that stops reading holds up nobody, is not buffered for, and catches up from disk", async () => {
  const server = await startServer(wideOpen);
  const [slow, fast] = [await connectSocket(server.url), await connectSocket(server.url)];
  for (const socket of [slow, fast]) await socket.subscribe("a");
  slow.ws.pause();
  const takeOffsets = async (socket, count: number) => {
    const offsets: number[] = [];
    while (offsets.length < count) offsets.push((await socket.next("message")).offset);
    return offsets;
  };
  const everything = Array.from({ length: 2000 }, (_, index) => index + 1);
  const heardByFast = takeOffsets(fast, 2000);
  for (let batch = 0; batch < 100; batch++) await publishMany(server, 20, () => "x".repeat(100_000));
  expect(await heardByFast).toEqual(everything);
  expect(server.core.connections.get(slow.connected.connection)?.link.backlog).toBeLessThan(8e6);

  slow.ws.resume();
  expect(await takeOffsets(slow, 2000)).toEqual(everything);
});

test("an old connection that lingers and then drops takes nothing from the new one", async () => {
  const server = await startServer(wideOpen);
  const token = await server.token({ user: "ada" });
  const [old, fresh] = [await connectSocket(server.url, { token }), await connectSocket(server.url, { token })];
  for (const socket of [old, fresh]) await socket.subscribe("a");
  old.ws.terminate();
  await expect.poll(() => server.core.connections.size).toBe(1);
  await server.publish("a", 1);
  expect(await fresh.next()).toMatchObject({ data: 1 });
});
