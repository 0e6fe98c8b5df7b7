import { execFileSync } from "node:child_process";
import { setTimeout } from "node:timers/promises";
import { expect, test } from "vitest";
import { builtFile } from "../../src/core/files.js";
import { wideOpen } from "../support/api.js";
import { needs, tempDir } from "../support/machine.js";
import { spawnProcess, spawnServer } from "../support/process.js";
import { connectSocket } from "../support/socket.js";

async function wholeHistory(server, name: string) {
  const messages: any[] = [];
  for (let page: any = { cursor: "start", more: true }; page.more; messages.push(...page.messages)) {
    page = await server.call(`/v1/channels/${name}/messages?after=${page.cursor}&limit=1000`);
  }
  return messages;
}

const place = ({ channel, offset, cursor }) => `${channel} ${offset} ${cursor}`;

test("killed under load, it loses nothing that it acknowledged or delivered, and repeats nothing", async () => {
  const server = await spawnServer(wideOpen);
  const start = (await server.call("/v1/poll?channel=a")).cursor;
  const receipts: any[] = [];
  const delivered: any[] = [];

  for (const goal of [3000, 6000, 9000]) {
    const [publisher, subscriber] = [await connectSocket(server.url), await connectSocket(server.url)];
    await subscriber.subscribe("c.*", { after: delivered.at(-1)?.cursor ?? start });
    // Whatever was not acknowledged is sent again, with the same key.
    let next = receipts.length;
    const publish = () =>
      publisher.send({ id: next, op: "publish", channel: `c.${next % 50}`, data: next, key: `${next++}` });
    for (let inFlight = 0; inFlight < 500; inFlight++) publish();
    for (; receipts.length < goal; publish()) receipts.push((await publisher.next()).ok);
    await server.kill();
    await subscriber.closed;
    delivered.push(...subscriber.lines.items);
    await server.start();
  }

  const history = await wholeHistory(server, "c.*");
  expect(history.map(({ data }) => data)).toEqual(history.map((_, index) => index));
  expect(history.map(({ offset }) => offset)).toEqual(history.map((_, index) => Math.floor(index / 50) + 1));
  expect(history.slice(0, receipts.length).map(place)).toEqual(receipts.map(place));
  expect(history.slice(0, delivered.length).map(place)).toEqual(delivered.map(place));
});

test("killed while it sweeps and saves its index, it keeps what its rules say, and numbers on", async () => {
  const [CHANNELS, KEPT] = [1000, 2];
  const server = await spawnServer({ channels: [{ match: "brief.*", history: { maxMessages: KEPT } }] });
  const messages = Array.from({ length: CHANNELS }, (_, index) => ({
    channel: `${index % 100 ? "brief" : "lasting"}.${index}`,
    data: "x".repeat(500),
  }));
  const start = (await server.call("/v1/poll?channel=a")).cursor;
  let rounds = 0;

  // Upkeep begins half a second after the last commit. Whichever step these hit, the outcome must be the same.
  for (const pause of [0, 800]) {
    for (let count = 0; count < 5; count++) {
      const { receipts } = await server.call("/v1/publish", { json: { messages } });
      expect(new Set(receipts.map(({ offset }) => offset))).toEqual(new Set([++rounds]));
    }
    await setTimeout(pause);
    await server.kill();
    await server.start();
    const kept = await wholeHistory(server, "*");
    const expected = Array.from({ length: rounds }, (_, round) =>
      messages.flatMap(({ channel }) =>
        round >= rounds - KEPT || channel[0] === "l" ? `${channel} ${round + 1}` : [],
      ),
    );
    expect(kept.map(({ channel, offset }) => `${channel} ${offset}`)).toEqual(expected.flat());
    expect((await server.call(`/v1/poll?channel=brief.7&channel=lasting.0&after=${start}`)).gaps).toMatchObject([
      { channel: "brief.7" },
    ]);
  }
});

test("on SIGTERM it finishes what it accepted, tells clients to reconnect, and exits 0", async () => {
  const server = await spawnServer(wideOpen);
  const socket = await connectSocket(server.url);
  for (let id = 0; id < 5000; id++) socket.send({ id, op: "publish", channel: "a", data: id });
  await socket.next();
  expect(await server.stop()).toBe(0);
  expect(await socket.closed).toBe(1012);
  expect(socket.lines.items.at(-1)).toMatchObject({ op: "close", reconnect: true });
  await server.start();
  expect(await wholeHistory(server, "a")).toHaveLength(1 + socket.lines.items.filter(({ ok }) => ok).length);
});

test.runIf(needs("prlimit"))(
  "when the disk is full, publishes are refused, reading goes on, and it recovers",
  async () => {
    const server = await spawnServer(wideOpen);
    const limitFiles = (size: string) =>
      execFileSync("prlimit", [`--pid=${server.process.child.pid}`, `--fsize=${size}:`]);
    const socket = await connectSocket(server.url);
    await socket.publish("a", "before");
    limitFiles("1000");

    // In one frame, so that the second is sure to have been read before the connection closes.
    socket.send(...["lost", "behind it"].map((data, id) => ({ id, op: "publish", channel: "a", data })));
    expect(await socket.lines.take(2)).toMatchObject([0, 1].map((id) => ({ id, error: { code: "unavailable" } })));
    expect(await socket.closed).toBe(1013);
    await expect(server.publish("a", "lost")).rejects.toMatchObject({ status: 503 });
    expect((await server.http("/readyz")).status).toBe(503);
    expect(await wholeHistory(server, "a")).toMatchObject([{ data: "before" }]);

    limitFiles("unlimited");
    await expect.poll(async () => (await server.http("/readyz")).status).toBe(200);
    expect(await server.publish("a", "after")).toMatchObject({ offset: 2 });
  },
);

test("SIGHUP applies new rules to open connections, and keeps the old ones if the new are broken", async () => {
  const server = await spawnServer(wideOpen);
  const socket = await connectSocket(server.url);
  await socket.subscribe("a");
  server.configure({ channels: 7 });
  server.process.child.kill("SIGHUP");
  await server.process.waitFor(/stay as they were.*"channels"/);
  await socket.subscribe("b");
  server.configure({ channels: [{ match: "b", subscribe: "anyone" }] });
  server.process.child.kill("SIGHUP");
  expect(await socket.next()).toMatchObject({ op: "unsubscribed", channel: "a" });
});

test("a program that embeds it may exit in the middle of a commit", async () => {
  const program = `
    const { createServer } = await import(${JSON.stringify(builtFile("index.js"))});
    const server = await createServer({ data: ${JSON.stringify(tempDir())} });
    for (let count = 0; count < 20000; count++) server.publish("a", count).then(() => process.exit(0));`;
  expect(await spawnProcess(process.execPath, ["--input-type=module", "--eval", program]).exited).toBe(0);
});
