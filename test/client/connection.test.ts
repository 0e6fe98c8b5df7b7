// The client against a scripted transport and a fake clock, for what a real server cannot be made to do on cue.
import fc from "fast-check";
import { afterEach, beforeEach, expect, onTestFinished, test, vi } from "vitest";
import { Client } from "../../src/client/client.js";
import { positionOf } from "../../src/client/streams.js";
import { beginEpoch, Timeline } from "../../src/log/timeline.js";
import { KEY_LIFETIME_MS } from "../../src/wire/protocol.js";
import { fuzzing } from "../support/machine.js";
import { range } from "./support.js";

beforeEach(() => void vi.useFakeTimers());
afterEach(() => void vi.useRealTimers());

const pass = (milliseconds = 0) => vi.advanceTimersByTimeAsync(milliseconds);

function scripted(options = {}, onDial = (_link) => {}) {
  const links: any[] = [];
  const transport = (name: string) => (dialling) => {
    const link = {
      ...dialling,
      name,
      at: Date.now(),
      sent: [] as any[],
      say: (line) => dialling.received(JSON.stringify(line)),
      accept: (ok = {}) => link.say({ id: 1, ok: { connection: "c", heartbeat: 25_000, messageBytes: 0, ...ok } }),
    };
    links.push(link);
    setTimeout(() => onDial(link));
    return (lines: string) => link.sent.push(...lines.split("\n").map((line) => JSON.parse(line)));
  };
  const transports = { websocket: transport("websocket"), sse: transport("sse"), poll: transport("poll") };
  const client = new Client("http://127.0.0.1:1", options, transports);
  client.on("error", () => {});
  return { client, links };
}

test.each([
  ["refuses", (link) => link.dropped()],
  ["accepts and at once closes", (link) => [link.accept(), link.dropped()]],
])("when a server %s, 1,000 clients spread their retries and slow down", async (_, onDial) => {
  // Clients know nothing of each other, and the fake clock is far quicker with one at a time.
  const crowd: number[][] = [];
  for (const _ of range(1000)) {
    const { client, links } = scripted({ transports: ["websocket"] }, onDial);
    while (links.length < 6) {
      await new Promise((resolve) => process.nextTick(resolve));
      vi.advanceTimersToNextTimer();
    }
    client.close();
    vi.clearAllTimers();
    crowd.push(range(5).map((attempt) => links[attempt + 1].at - links[attempt].at));
  }
  const waits = (attempt: number) => crowd.map((each) => each[attempt]);
  const inTenth = (tenth: number) => waits(0).filter((wait) => Math.floor(wait / 100) === tenth).length;
  expect(Math.max(...range(11).map(inTenth))).toBeLessThan(200);
  expect(new Set(waits(0)).size).toBeGreaterThan(500);
  const totals = range(5).map((attempt) => waits(attempt).reduce((a, b) => a + b));
  for (const attempt of range(4)) expect(totals[attempt + 1]).toBeGreaterThan(totals[attempt] * 1.25);
});

test("a server that was too slow to sign the client in is tried again", async () => {
  const error = { code: "bad_request", message: "The client did not complete its handshake in time." };
  const { client, links } = scripted({ transports: ["poll"] }, (link) =>
    links.length === 1 ? link.say({ op: "close", error, reconnect: true }) : link.accept(),
  );
  await pass(1100);
  expect(client.state).toBe("connected");
});

test("a change of network replaces the link at once", async () => {
  const window = new EventTarget();
  vi.stubGlobal("addEventListener", window.addEventListener.bind(window));
  onTestFinished(() => void vi.unstubAllGlobals());
  const { client, links } = scripted({}, (link) => link.accept());
  await pass(1);
  window.dispatchEvent(new Event("online"));
  await pass(1);
  expect([client.state, links.length, links[0].signal.aborted]).toEqual(["connected", 2, true]);
});

test("a send that the server's rate limit holds up does not time out", async () => {
  const { client, links } = scripted({}, (link) => link.accept());
  await pass(1);
  const sent = client.lane("a").send(1);
  await pass(30_000);
  links[0].say({ id: 2, ok: {} });
  await expect(sent).resolves.toBeUndefined();
});

test("a client that gives up tells the publishes that may have been stored from those that were not", async () => {
  const { client, links } = scripted({}, (link) => links.length === 1 && link.accept());
  await pass(1);
  const left = client.publish("a", 1).catch((error) => error);
  links[0].dropped();
  const stayed = client.publish("a", 2).catch((error) => error);
  await pass(1100);
  links[1].say({ id: 1, error: { code: "token_expired", message: "Expired." } });
  expect(await left).toMatchObject({ code: "interrupted", cause: { code: "token_expired" } });
  expect(await stayed).toMatchObject({ code: "token_expired" });
});

test("transports are tried in order, and the one that worked is tried first after a drop", async () => {
  const { client, links } = scripted({}, (link) => link.name === "poll" && link.accept());
  await pass(10_100);
  expect(links.map(({ name }) => name)).toEqual(["websocket", "sse", "poll"]);
  expect(client.transport).toBe("poll");
  links[2].dropped();
  await pass(1100);
  expect(links.slice(3).map(({ name }) => name)).toEqual(["poll"]);
});

test("close stops the retries, and so does reconnectAttempts", async () => {
  const closed = scripted({ transports: ["poll"] }, (link) => link.dropped());
  const limited = scripted({ transports: ["poll"], reconnectAttempts: 2 }, (link) => link.dropped());
  await pass(1);
  closed.client.close();
  await pass(60_000);
  expect([closed.links.length, limited.links.length, vi.getTimerCount()]).toEqual([1, 3, 0]);
  expect(limited.client.error).toMatchObject({ code: "unavailable" });
});

test("timers that fire once a minute do not end a sound link", async () => {
  const { client, links } = scripted({}, (link) => link.accept({ heartbeat: 1000 }));
  await pass(1);
  for (const _ of range(20)) {
    links[0].say({ op: "ping" });
    vi.setSystemTime(Date.now() + 60_000);
    await pass(500);
  }
  expect([client.state, links.length]).toEqual(["connected", 1]);
});

test("a ping's cursor does not move a subscription that is not yet acknowledged", async () => {
  const { client, links } = scripted({}, (link) => link.accept());
  await pass(1);
  client.subscribe("a", () => {}, { after: "old" });
  client.subscribe("b", () => {}, { last: 5 });
  links[0].say({ op: "ping", cursor: "new" });
  links[0].dropped();
  await pass(1100);
  expect(links[1].sent.slice(1)).toEqual([
    { id: 2, op: "subscribe", channel: "a", after: "old" },
    { id: 3, op: "subscribe", channel: "b", last: 5 },
  ]);
});

test("a publish is given up before its key lapses, even if the machine slept through its timer", async () => {
  const { client, links } = scripted({}, (link) => link.accept());
  await pass(1);
  const outcome = client.publish("a", 1, { timeout: Number.POSITIVE_INFINITY }).catch(({ code }) => code);
  await pass();
  links[0].dropped();
  vi.setSystemTime(Date.now() + KEY_LIFETIME_MS - 60_000);
  await pass(1100);
  expect(await outcome).toBe("timeout");
  expect(links[1].sent.map(({ op }) => op)).toEqual(["connect"]);
});

test("a publish that fails as unavailable is sent again with its key, ahead of those behind it", async () => {
  const { client, links } = scripted({}, (link) => link.accept());
  await pass(1);
  for (const n of range(2)) void client.publish("a", n);
  await pass();
  links[0].say({ id: 2, error: { code: "unavailable", message: "The disk is full." } });
  await pass(1100);
  expect(links[1].sent).toHaveLength(3);
  expect(links[1].sent).toEqual(links[0].sent);
});

test("a token function may fail, or hang, and its stale answer does no harm", async () => {
  let answerLate: any;
  const token = vi
    .fn()
    .mockRejectedValueOnce(new Error("down"))
    .mockImplementationOnce(() => JSON.parse("{"))
    .mockReturnValueOnce(new Promise((resolve) => (answerLate = resolve)))
    .mockResolvedValue("good");
  const { client, links } = scripted({ token }, (link) => link.accept());
  await pass(25_000);
  answerLate("stale");
  await pass(1);
  expect(client.state).toBe("connected");
  expect(links.flatMap(({ sent }) => sent)).toEqual([{ id: 1, op: "connect", token: "good" }]);
});

test("tokens are refreshed before they expire, again and again, through a failure", async () => {
  const token = vi.fn().mockReturnValueOnce("t0").mockRejectedValueOnce(new Error("down")).mockReturnValue("next");
  const { links } = scripted({ token }, (link) => link.accept({ heartbeat: 0, expiresIn: 60_000 }));
  await pass(59_000);
  links[0].say({ id: 2, ok: { expiresIn: 60_000 } });
  await pass(59_000);
  expect(links[0].sent.map(({ op }) => op)).toEqual(["connect", "refresh", "refresh"]);
});

test("a token function with nothing acceptable ends the client", async () => {
  const refuse = (link) => link.say({ id: 1, error: { code: "token_expired", message: "Expired." } });
  const { client } = scripted({ token: () => "old" }, refuse);
  const outcome = client.publish("a", 1).catch(({ code }) => code);
  await pass(10_000);
  expect([client.state, await outcome]).toEqual(["closed", "token_expired"]);
});

test("a wrong URL or transport is refused at once", () => {
  for (const url of ["localhost:7400", "", "ftp://a"]) expect(() => new Client(url, {}, {})).toThrow(/URL must be/);
  for (const transports of [[], ["ajax"]]) expect(() => scripted({ transports })).toThrow(/transports must/);
});

test("fuzz: nothing that a server says escapes as an exception", async () => {
  const op = fc.constantFrom(
    "message",
    "gap",
    "ping",
    "join",
    "presence",
    "subscribed",
    "unsubscribed",
    "send",
    "request",
  );
  const junk = fc.jsonValue({ maxDepth: 1 });
  const push = fc.record(
    { op, channel: fc.constant("a"), cursor: junk, data: junk, members: junk, encoding: junk },
    { requiredKeys: ["op"] },
  );
  const line = fc.oneof(
    fc.string(),
    fc.json(),
    push.map((each) => JSON.stringify(each)),
  );
  const property = fc.asyncProperty(fc.array(line), async (lines) => {
    const { client, links } = scripted({}, (link) => link.accept());
    client.on("gap", () => {});
    client.subscribe("a");
    await pass(1);
    links[0].say({ id: 2, ok: { cursor: "c" } });
    links[0].received(lines.join("\n"));
    await pass(1100);
    expect(client.state).toBe("connected");
    client.close();
  });
  await fc.assert(property, fuzzing);
});

test("the client reads a position from a cursor as the log writes it", () => {
  const timeline = new Timeline([beginEpoch(undefined, 0)]);
  expect([positionOf(timeline.cursorAt(0)), positionOf(timeline.cursorAt(120, 7n))]).toEqual([0, 120]);
});
