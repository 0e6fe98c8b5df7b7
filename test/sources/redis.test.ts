import { Redis } from "ioredis";
import { describe, expect, test } from "vitest";
import { afterTest, needs } from "../support/machine.js";
import { spawnServer } from "../support/process.js";
import { startPostgres, startRedis } from "../support/services.js";
import { breakStore, DEAD_LETTERS, observe, startSubscribed, startWithSource, upTo } from "./support.js";

async function startWithSender(args?: string[]) {
  const redis = await startRedis(args);
  const sender = new Redis(redis.url, { retryStrategy: () => 20, maxRetriesPerRequest: null }).on("error", () => {});
  afterTest(() => sender.disconnect());
  const sendAll = (topic: string, values: unknown[]) =>
    Promise.all(values.map((value) => sender.publish(topic, `${value}`)));
  return { redis, sender, sendAll, source: { type: "redis", url: redis.url } };
}

describe.runIf(needs("redis-server"))("a Redis source", () => {
  test("reads JSON, text and bytes, and changes none", async () => {
    const { sender, source } = await startWithSender();
    const socket = await (await startSubscribed(source)).follow("*");
    const utf16 = Buffer.from('\ufeff{"a":"é"}', "utf16le");
    const bodies = ['{"n":\r\n9007199254740993}', "two\nlines", "", Buffer.of(0xff, 0xfe, 0, 1), "\ufeff[1]", utf16];
    for (const body of bodies) await sender.publish("device01", body);

    const messages = await socket.messages(bodies.length);
    expect(messages[0].raw).toContain('"data":{"n":9007199254740993}');
    expect(messages.slice(1)).toMatchObject([
      { channel: "device01", data: "two\nlines" },
      { data: "" },
      { data: "//4AAQ==", encoding: "base64" },
      { data: [1] },
      { data: { a: "é" } },
    ]);
  });

  test("takes only its pattern, names channels and events by template, and keeps text as text", async () => {
    const { sender, source } = await startWithSender();
    const templates = {
      pattern: "site:*",
      channel: "private-{topic.1}.{data.ids.1}",
      event: "{data.kind}",
      as: "text",
    };
    const socket = await (await startSubscribed({ ...source, ...templates })).follow("*");
    const body = '{"ids": [1, 9007199254740993],\n"kind": "alarm"}';
    await sender.publish("other:north", body);
    await sender.publish("site:south", body);
    expect(await socket.next()).toMatchObject({
      channel: "private-south.9007199254740993",
      event: "alarm",
      data: body,
    });
  });

  test("as text, takes JSON of any depth", async () => {
    const { sender, source } = await startWithSender();
    const server = await startSubscribed({ ...source, as: "text" });
    const deep = "[".repeat(200) + "]".repeat(200);
    await sender.publish("a", deep);
    expect(await server.first("a", 1)).toEqual([deep]);
  });

  test("sets aside what it cannot publish, with the reason, and ignores the cluster's traffic", async () => {
    const { sender, source } = await startWithSender();
    const settings = { limits: { messageBytes: 2000 }, channels: [{ match: "private-*", history: false }] };
    const server = await startSubscribed({ ...source, as: "json" }, settings);
    const sent = [
      ["tidewire:bus", "1"],
      ["private-ada", "2"],
      ["@user.ada", "3"],
      ["a*", "4"],
      ["a", "{oops"],
      ["a", "5".repeat(2001)],
    ];
    for (const [topic, body] of [...sent, ["a", "6"]]) await sender.publish(topic, body);

    expect(await server.first("a", 1)).toEqual([6]);
    expect(await server.first(DEAD_LETTERS, 5)).toMatchObject([
      { source: "redis:*", topic: "private-ada", data: 2, reason: expect.stringContaining("protected prefix") },
      { data: 3, reason: expect.stringContaining("belong to the server") },
      { data: 4, reason: expect.stringContaining("cannot hold *") },
      { data: "{oops", reason: expect.stringContaining("not valid JSON") },
      { bytes: 2001, truncated: true, reason: expect.stringContaining("2000 bytes") },
    ]);
    await server.until({ stored: 1, deadLetters: 5 });
  });

  test("starts while Redis is down, and resumes after a restart under traffic", async () => {
    const { redis, sender, source } = await startWithSender();
    await redis.stop();
    const server = await startWithSource(source);
    await server.until({ state: "failing", error: expect.stringContaining("ECONNREFUSED") });
    await redis.start();

    let next = 0;
    const traffic = setInterval(() => sender.publish("ticks", `${next++}`).catch(() => {}), 2);
    afterTest(() => clearInterval(traffic));
    const socket = await server.follow("ticks");
    const seen = await socket.messages(20);
    await redis.restart();
    await server.until({ state: "ok", connections: 2 });
    const resumedAt = next;
    while (seen.at(-1).data < resumedAt) seen.push(await socket.next("message"));
    const numbers = seen.map(({ data }) => data);
    expect(numbers).toEqual([...new Set(numbers)].sort((a, b) => a - b));
  });

  test("stops reading while it cannot store, and then delivers all in order", async () => {
    const { sendAll, source } = await startWithSender();
    const server = await startSubscribed(source);
    const repair = breakStore(server);
    await sendAll("burst", upTo(20_000));
    await expect.poll(async () => (await server.status()).waiting).toBeGreaterThanOrEqual(10_000);
    await server.until({ state: "failing", error: expect.stringContaining("The disk is full") });
    expect((await server.status()).waiting).toBeLessThan(13_000);
    repair();
    expect(await server.first("burst", 20_000)).toEqual(upTo(20_000));
  });

  test("shows its state to the API key, and its password to nobody", async () => {
    const redis = await startRedis(["--user", "reader", "on", ">right", "allchannels", "+psubscribe"]);
    const as = (password: string) => ({ type: "redis", url: `redis://reader:${password}@127.0.0.1:${redis.port}` });
    const server = observe(await spawnServer({ sources: [as("hunter2"), as("right")] }));
    await expect
      .poll(() => server.call("/v1/sources"))
      .toMatchObject({
        sources: [
          { name: "redis:*", state: "failing", error: expect.stringContaining("WRONGPASS") },
          { name: "redis:* (2)", state: "ok" },
        ],
      });
    const metrics = await (await server.http("/metrics")).text();
    expect(metrics).toMatch(
      /tidewire_source_up{source="redis:\*".*} 0\ntidewire_source_up{source="redis:\* \(2\)".*} 1/,
    );
    expect(metrics + JSON.stringify(await server.status()) + server.process.stderr).not.toContain("hunter2");
    expect((await server.http("/v1/sources", { token: null })).status).toBe(401);
    expect(await server.stop()).toBe(0);
  });

  test.runIf(needs("initdb"))("runs on one node of a cluster, and moves when that node dies", async () => {
    const [{ redis, sendAll, source }, postgres] = await Promise.all([startWithSender(), startPostgres()]);
    const cluster = { store: postgres.url, bus: redis.url, secret: "s".repeat(32), apiKey: "k".repeat(32) };
    const settings = { ...cluster, cluster: { lease: "2s" }, sources: [source] };
    const leader = observe(await spawnServer(settings));
    await leader.until({ state: "ok" });
    const { node } = await leader.status();
    const other = observe(await spawnServer(settings));
    await other.until({ state: "ok", node });

    const socket = await other.follow("*");
    await sendAll("once", upTo(100));
    expect((await socket.messages(100)).map(({ data }) => data)).toEqual(upTo(100));
    await leader.kill();
    await other.until({ state: "ok", node: expect.not.stringContaining(node) });
    await sendAll("once", ["last"]);
    expect(await socket.next("message")).toMatchObject({ data: "last", offset: 101 });
  });
});
