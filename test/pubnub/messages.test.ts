import { describe, expect, test, vi } from "vitest";
import { startProxy } from "../support/proxy.js";
import { startServer } from "../support/server.js";
import { connectPubNub, keys, poll, publishPath, request, secretKey, settings, versions } from "./clients.js";

const numbers = (count: number, from = 0) => Array.from({ length: count }, (_, index) => from + index);

async function fill(server, channel: string, values: unknown[]) {
  for (let from = 0; from < values.length; from += 1000) {
    await server.call("/v1/publish", {
      json: { messages: values.slice(from, from + 1000).map((data) => ({ channel, data })) },
    });
  }
}

describe.each(versions)("SDK %i", (version) => {
  test("tells the time", async () => {
    const before = Date.now() - 2;
    const { timetoken } = await connectPubNub(await startServer(settings()), version).call("time");
    expect(Number(timetoken) / 10_000).toBeGreaterThanOrEqual(before);
    expect(Number(timetoken) / 10_000).toBeLessThanOrEqual(Date.now());
  });

  test("publishes by GET and POST, to names and wildcards", async () => {
    const server = await startServer(settings());
    const client = connectPubNub(server, version, { uuid: "pübber" });
    await client.subscribe(["open.a/b é", "room.*"]);
    const large = "é".repeat(15_000);
    const { timetoken } = await client.call("publish", { channel: "open.a/b é", message: { text: "50% / 🌊?" } });
    await client.call("publish", { channel: "room.x.y", message: '{"json":"in a string"}', sendByPost: true });
    await client.call("publish", { channel: "room.x.y", message: large });
    expect(await client.messages.take(3)).toMatchObject([
      { channel: "open.a/b é", message: { text: "50% / 🌊?" }, timetoken, publisher: "pübber" },
      { channel: "room.x.y", subscription: "room.*", message: '{"json":"in a string"}' },
      { message: large },
    ]);
  });

  test("survives whatever other protocols publish, and a wildcard skips what is closed", async () => {
    const server = await startServer(settings());
    const client = connectPubNub(server, version);
    await client.subscribe(["open.*"]);
    await server.publish("open.a-pnpres", null);
    await server.publish("open.secret", "hidden");
    const values = [null, false, 0, "", [], "last"];
    await fill(server, "open.a,b", values);
    expect(await client.payloads(values.length)).toEqual(values);
    expect(client.presence.items).toEqual([]);
  });

  test("catches up on far more than 100 messages, across a restart", async () => {
    const server = await startServer(settings());
    const { timetoken } = await connectPubNub(server, version).call("publish", { channel: "open.a", message: "seen" });
    await fill(server, "open.a", numbers(2500));
    await server.restart();
    const client = connectPubNub(server, version);
    client.sdk.subscribe({ channels: ["open.a"], timetoken });
    expect(await client.payloads(2500)).toEqual(numbers(2500));
  });

  test("loses nothing when its link drops before the first message", async () => {
    const server = await startServer(settings());
    const proxy = await startProxy(server.port);
    const client = connectPubNub(proxy, version);
    await client.subscribe(["open.a"]);
    await expect.poll(() => server.core.hub.subscriberCounts().get("open.a")).toBe(1);
    proxy.cut();
    await fill(server, "open.a", [1, 2, 3]);
    expect(await client.payloads(3)).toEqual([1, 2, 3]);
  });

  test("pages through history", async () => {
    const server = await startServer(settings());
    const client = connectPubNub(server, version);
    await fill(server, "open.a", numbers(150));
    await fill(server, "open.é", numbers(30));
    const read = (options) => client.call("history", { channel: "open.a", stringifiedTimeToken: true, ...options });
    const entries = ({ messages }) => messages.map(({ entry }) => entry);

    const newest = await read({});
    expect(entries(newest)).toEqual(numbers(100, 50));
    expect(entries(await read({ start: newest.startTimeToken }))).toEqual(numbers(50));
    expect(entries(await read({ end: newest.messages[97].timetoken }))).toEqual([147, 148, 149]);
    expect(entries(await read({ start: newest.messages[3].timetoken, end: newest.startTimeToken }))).toEqual([
      50, 51, 52,
    ]);
    expect(entries(await read({ reverse: true, count: 2 }))).toEqual([0, 1]);
    expect(entries(await read({ channel: "open.empty" }))).toEqual([]);

    const { channels } = await client.call("fetchMessages", { channels: ["open.a", "open.é", "open.empty"] });
    expect(Object.keys(channels)).toEqual(["open.a", "open.é"]);
    expect(channels["open.é"].map(({ message }) => message)).toEqual(numbers(25, 5));
  });

  test("pages through history with no message skipped or repeated, though it asks for numbers", async () => {
    const server = await startServer(settings());
    const { call } = connectPubNub(server, version);
    await fill(server, "open.a", numbers(30));
    const read: number[] = [];
    for (let page = await call("history", { channel: "open.a", count: 3 }); page.messages.length > 0; ) {
      read.unshift(...page.messages.map(({ entry }) => entry));
      page = await call("history", { channel: "open.a", count: 3, start: page.startTimeToken });
    }
    expect(read).toEqual(numbers(30));
    const { text } = await request(server, `/v2/history/sub-key/${keys.subscribeKey}/channel/open.a`, { count: "1" });
    expect(text).toMatch(/^\[\[29\],\d{17},\d{17}\]$/);
  });

  test("a token is the credential, and a bad one is never an anonymous visit", async () => {
    const server = await startServer(settings());
    const denied = { category: "PNAccessDeniedCategory" };
    const publish = (options, channel) =>
      connectPubNub(server, version, options).call("publish", { channel, message: 1 });
    await expect(publish({ uuid: "ada" }, "members.a")).rejects.toMatchObject(denied);
    await expect(publish({ authKey: "nonsense" }, "open.a")).rejects.toMatchObject(denied);
    await publish({ uuid: "bob", authKey: await server.token({ user: "ada" }) }, "members.a");
    await publish({ uuid: "ada" }, "open.a");
    expect((await server.call("/v1/channels/members.a/messages")).messages[0].user).toBe("ada");
    expect((await server.call("/v1/channels/open.a/messages")).messages[0].user).toBeUndefined();
  });

  test("the secret key signs for the back end", async () => {
    const server = await startServer(settings());
    const backEnd = connectPubNub(server, version, { secretKey, uuid: "back (end)!" });
    await backEnd.subscribe(["closed é"]);
    await backEnd.call("publish", { channel: "closed é", message: "it's ~1*", meta: { a: "b c" } });
    await backEnd.call("publish", { channel: "closed é", message: "it's ~1*", sendByPost: true });
    expect(await backEnd.payloads(2)).toEqual(["it's ~1*", "it's ~1*"]);
    expect((await backEnd.call("history", { channel: "closed é" })).messages).toHaveLength(2);
    const forger = connectPubNub(server, version, { secretKey: "wrong" });
    await expect(forger.call("publish", { channel: "open.a", message: 1 })).rejects.toMatchObject({ statusCode: 403 });
  });
});

test("signals and unstored messages arrive but are not kept; meta and types travel", async () => {
  const server = await startServer(settings());
  const client = connectPubNub(server, 11, { uuid: "ada" });
  await client.subscribe(["open.a"]);
  await client.call("fire", { channel: "open.a", message: "for nobody" });
  await client.call("signal", { channel: "open.a", message: "typing" });
  await client.call("publish", { channel: "open.a", message: "passing", storeInHistory: false });
  await client.call("publish", { channel: "open.a", message: "kept", meta: { a: 1 }, customMessageType: "story" });
  expect(await client.signals.next()).toMatchObject({ message: "typing", publisher: "ada" });
  expect(await client.messages.take(2)).toMatchObject([
    { message: "passing" },
    { userMetadata: { a: 1 }, customMessageType: "story" },
  ]);
  const { channels } = await client.call("fetchMessages", {
    channels: ["open.a"],
    includeMeta: true,
    includeCustomMessageType: true,
  });
  expect(channels["open.a"]).toMatchObject([
    { message: "kept", uuid: "ada", meta: { a: 1 }, customMessageType: "story" },
  ]);
  expect((await server.call("/v1/channels/open.a/messages")).messages).toMatchObject([{ event: "story" }]);
});

test("counts messages since a timetoken, for each channel", async () => {
  const server = await startServer(settings());
  const client = connectPubNub(server, 11);
  await fill(server, "open.b", numbers(5));
  const { timetoken } = await client.call("publish", { channel: "open.c", message: "mark" });
  await fill(server, "open.a", numbers(1200));
  const count = async (channelTimetokens) =>
    (await client.call("messageCounts", { channels: ["open.a", "open.b"], channelTimetokens })).channels;
  expect(await count([timetoken])).toEqual({ "open.a": 1200, "open.b": 0 });
  expect(await count([timetoken, "1"])).toEqual({ "open.a": 1200, "open.b": 5 });
});

test("one timetoken covers every channel, stored or not, between two polls", async () => {
  const server = await startServer(settings());
  const { t } = await poll(server, "open.a");
  await request(server, publishPath("open.a", "9007199254740993"));
  await request(server, publishPath("open.b", "2"), { store: "0" });
  await request(server, publishPath("open.a", "3"));
  const first = await request(server, `/v2/subscribe/${keys.subscribeKey}/open.a,open.b/0`, { tt: t.t });
  expect(first.text.match(/"d":\d+/g)).toEqual(['"d":9007199254740993', '"d":2', '"d":3']);
  await request(server, publishPath("open.b", "4"), { store: "0" });
  expect((await poll(server, "open.a,open.b", { tt: first.body.t.t })).m).toMatchObject([{ d: 4 }]);
});

test("a timetoken from the future, or behind what has expired, goes on with what there is", async () => {
  const server = await startServer(
    settings({ channels: [{ match: "*", subscribe: "anyone", history: { maxMessages: 2 } }] }),
  );
  const waiting = poll(server, "a", { tt: "99999999999999999" });
  await expect.poll(() => server.core.hub.subscriberCounts().get("a")).toBe(1);
  await server.publish("a", 0);
  const { t } = await waiting;
  await fill(server, "a", [1, 2, 3, 4]);
  expect((await poll(server, "a", { tt: t.t })).m).toMatchObject([{ d: 3 }, { d: 4 }]);
});

test("a held poll ends with an empty page at shutdown, and with 403 when its user is revoked", async () => {
  const server = await startServer(settings());
  const { t } = await poll(server, "open.a");
  const revoked = poll(server, "open.a", { tt: t.t, auth: await server.token({ user: "ada" }) });
  const held = poll(server, "open.a", { tt: t.t });
  await expect.poll(() => server.core.hub.subscriberCounts().get("open.a")).toBe(2);
  await server.http("/v1/revocations", { json: { user: "ada" } });
  expect((await revoked).status).toBe(403);
  await server.stop();
  expect((await held).m).toEqual([]);
});

test("a signature is good for its one request, for a minute", async () => {
  const server = await startServer(settings());
  const proxy = await startProxy(server.port);
  let target = "";
  proxy.onData = (chunk) => {
    target = /^POST (\S+)/.exec(`${chunk}`)?.[1] ?? target;
  };
  await connectPubNub(proxy, 11, { secretKey }).call("publish", {
    channel: "closed",
    message: "real",
    sendByPost: true,
  });
  const send = async (target: string) =>
    (await fetch(server.url + target, { method: "POST", body: '"forged"' })).status;
  expect(await send(target.replace("/closed/", "/other/"))).toBe(403);
  expect(await send(`${target}&store=0`)).toBe(403);
  expect(await send(target)).toBe(200);
  expect((await server.call("/v1/channels/closed/messages")).messages).toMatchObject([{ data: "real" }]);

  const clock = vi.spyOn(Date, "now").mockReturnValue(Date.now() + 62_000);
  expect(await send(target).finally(() => clock.mockRestore())).toBe(403);
});

test("errors come in the shapes that clients know, and name their cause", async () => {
  const server = await startServer(settings({ limits: { messageBytes: 8 } }));
  expect(await request(server, publishPath("open.a", "{"))).toMatchObject({
    status: 400,
    body: [0, expect.stringMatching(/not valid JSON/), expect.stringMatching(/^\d{17}$/)],
  });
  expect((await request(server, publishPath("open.a", "12345678"))).status).toBe(200);
  expect((await request(server, publishPath("open.a", "123456789"))).status).toBe(413);
  expect((await request(server, publishPath("open.a-pnpres", "1"))).status).toBe(400);
  expect((await request(server, "/v2/subscribe/wrong/open.a/0")).body.message).toMatch(/subscribeKey/);
  expect(await poll(server, "open.a,closed,closed-pnpres")).toMatchObject({
    status: 403,
    service: "Access Manager",
    payload: { channels: ["closed", "closed-pnpres"] },
  });
});

test("a busy subscriber is slowed, and neither refused nor kept from publishing", async () => {
  const server = await startServer(settings({ limits: { commandsPerSecond: 1 } }));
  const replies = await Promise.all(numbers(20).map(() => poll(server, "open.a")));
  expect(replies.filter(({ t }) => t)).toHaveLength(20);
  const published = await Promise.all(numbers(100).map(() => request(server, publishPath("open.a", "1"))));
  expect(new Set(published.map(({ status }) => status))).toEqual(new Set([200, 429]));
});

test("calls that are not served say so", async () => {
  const server = await startServer(settings());
  const { call, sdk } = connectPubNub(server, 11, { secretKey });
  const calls = [
    () => call("deleteMessages", { channel: "open.a" }),
    () => call("grantToken", { ttl: 1, resources: { channels: { a: { read: true } } } }),
    () => call("getMessageActions", { channel: "open.a" }),
    () => call("listFiles", { channel: "open.a" }),
    () => call("hereNow", { channelGroups: ["g"] }),
    () => sdk.channelGroups.listChannels({ channelGroup: "g" }),
    () => sdk.objects.getAllUUIDMetadata(),
    () => sdk.push.listChannels({ device: "d", pushGateway: "fcm" }),
  ];
  for (const attempt of calls) {
    const status = await attempt().catch((error) => error.status ?? error);
    expect(status.errorData.message).toMatch(/does not serve/);
  }
  expect((await request(server, `/subscribe/${keys.subscribeKey}/open.a/0/0`)).body.message).toMatch(/does not serve/);
  expect((await poll(server, "open.a", { "filter-expr": "a == 1" })).message).toMatch(/does not serve PubNub's filter/);
});

test("the event engine, subscription objects, setToken and cipherKey work", async () => {
  const server = await startServer(settings());
  const client = connectPubNub(server, 11, { enableEventEngine: true, cipherKey: "only the clients know" });
  client.sdk.setToken(await server.token({ user: "ada" }));
  const subscription = client.sdk.channel("members.a").subscription({ receivePresenceEvents: true });
  const heard = new Promise((resolve) => subscription.addListener({ message: resolve }));
  subscription.subscribe();
  expect(await client.presence.next()).toMatchObject({ action: "join", uuid: "ada" });
  await client.call("publish", { channel: "members.a", message: { text: "secret" } });
  expect(await heard).toMatchObject({ message: { text: "secret" }, publisher: "ada" });
  expect((await server.call("/v1/channels/members.a/messages")).messages[0].data).toMatch(/^[\w+/=]+$/);
});
