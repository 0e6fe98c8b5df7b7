import { setTimeout as sleep } from "node:timers/promises";
import { Redis } from "ioredis";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { needs } from "../support/machine.js";
import { startRedis } from "../support/services.js";
import { DEAD_LETTERS, startLookups, startSubscribed, upTo } from "./support.js";

describe.runIf(needs("redis-server"))("enrichment", () => {
  let redis;
  let sender: Redis;
  beforeAll(async () => {
    redis = await startRedis();
    sender = new Redis(redis.url);
  });
  afterAll(() => {
    sender.disconnect();
    return redis.close();
  });

  const send = (...bodies: unknown[]) =>
    Promise.all(bodies.map((body) => sender.publish("in", typeof body === "string" ? body : JSON.stringify(body))));
  const start = (...enrich: object[]) => startSubscribed({ type: "redis", url: redis.url, channel: "out", enrich });
  const byId = (service, more = {}) => ({ url: `${service.url}/teams/{data.id}`, set: { name: "{name}" }, ...more });
  const named = ({ url }) => JSON.stringify({ name: decodeURIComponent(url.slice("/teams/".length)) });
  const names = async (server, count) => (await server.first("out", count)).map(({ name }) => name);

  test("fills fields, step after step, and leaves the rest as it was", async () => {
    const service = await startLookups(({ url }) =>
      url.startsWith("/teams")
        ? '\ufeff{\n"name": "R\\"ed", "lead": 18014398509481985}'
        : '{"first":"Ada","last":"King"}',
    );
    const server = await start(byId(service, { set: { name: "{name}", "lead.id": "{lead}" } }), {
      url: `${service.url}/people/{data.lead.id}`,
      set: { "lead.name": "{first} {last}", all: "{.}" },
    });
    await send('{ "id": 9007199254740993, "name": null , "at": 1.10e+2, "\\u0061": "\\/" }');
    expect((await (await server.follow("out")).next()).raw).toContain(
      '{ "id": 9007199254740993, "name": "R\\"ed" , "at": 1.10e+2, "\\u0061": "\\/",' +
        '"lead":{"id":18014398509481985,"name":"Ada King"},"all":{"first":"Ada","last":"King"} }',
    );
    expect(service.requests.map(({ url }) => url)).toEqual(["/teams/9007199254740993", "/people/18014398509481985"]);
  });

  test("posts the payload with its credentials, and caches by body", async () => {
    const service = await startLookups(({ body }) => `{"name":${body.length}}`);
    const url = `${service.url.replace("//", "//ada:p%40ss@")}/score`;
    const server = await start(byId(service, { url, method: "POST", headers: { "X-Key": "k" }, cache: "1h" }));
    await send('{"n":9007199254740993}', "{}", "{}");
    expect(await names(server, 3)).toEqual([22, 2, 2]);
    expect(service.requests.map(({ body }) => body).sort()).toEqual(['{"n":9007199254740993}', "{}"]);
    expect(service.requests[0]).toMatchObject({
      method: "POST",
      headers: { "x-key": "k", "content-type": "application/json", authorization: `Basic ${btoa("ada:p@ss")}` },
    });
  });

  test("asks once for a burst, and again when the answer has expired", async () => {
    let asked = 0;
    const service = await startLookups(({ url }) => (url === "/brief" ? `{"name":${++asked}}` : '{"name":"kept"}'));
    const brief = { url: `${service.url}/brief`, set: { count: "{name}" }, cache: "1ms" };
    const server = await start(byId(service, { cache: "1h" }), brief);
    await send(...upTo(200).map(() => ({ id: 1 })));
    await server.until({ stored: 200 });
    const before = asked;
    await expect.poll(async () => (await send({ id: 1 })) && asked).toBeGreaterThan(before);
    expect(service.requests.filter(({ url }) => url === "/teams/1")).toHaveLength(1);
  });

  test("keeps order when later lookups finish first", async () => {
    const service = await startLookups(
      async (request) => (await sleep(request.url.endsWith("0") ? 50 : 0)) ?? named(request),
    );
    const server = await start(byId(service));
    await send(...upTo(60).map((id) => ({ id })));
    expect(await names(server, 60)).toEqual(upTo(60).map(String));
  });

  test("escapes values, and refuses those that would climb the path", async () => {
    const service = await startLookups(named);
    const server = await start(byId(service));
    await send(...["..", ".", "", "../a?b#c", "%2e%2e", "é \\"].map((id) => ({ id })));
    expect(await names(server, 3)).toEqual(["../a?b#c", "%2e%2e", "é \\"]);
    expect(service.requests.map(({ url }) => url).sort()).toEqual([
      "/teams/%252e%252e",
      "/teams/%C3%A9%20%5C",
      "/teams/..%2Fa%3Fb%23c",
    ]);
    await server.until({ deadLetters: 3 });
  });

  test("makes messages wait while the service is away, failing or silent", async () => {
    let trouble: unknown;
    const service = await startLookups((request) => trouble ?? named(request));
    const server = await start(byId(service, { timeout: "500ms", retries: 3 }));
    await send({ id: "before" });
    await server.until({ stored: 1 });

    service.stop();
    await send({ id: "a" }, { id: "b" });
    await server.until({ state: "failing", waiting: 2, error: expect.stringContaining("ECONNREFUSED") });
    trouble = 500;
    await service.start();
    // By now it has checked whether the service still answers for others.
    await expect.poll(() => service.requests.filter(({ url }) => url === "/teams/before").length).toBeGreaterThan(1);
    trouble = new Promise(() => {});
    await server.until({ waiting: 2, error: expect.stringContaining("No answer within 500 ms") });
    trouble = undefined;
    expect(await names(server, 3)).toEqual(["before", "a", "b"]);
    await server.until({ state: "ok", deadLetters: 0 });
  });

  test("sets aside each message that can never succeed, and delivers the rest", async () => {
    const replies = {
      gone: 404,
      moved: 302,
      html: "<p>",
      nameless: "{}",
      huge: `"${"x".repeat(2 ** 20)}"`,
      crash: 500,
    };
    const service = await startLookups(
      (request) => replies[request.url.split("/")[2].split("?")[0]] ?? '{"name":"ok"}',
    );
    const server = await start(byId(service, { url: `${service.url}/teams/{data.id}?key=hunter2`, retries: 1 }));
    await send(...Object.keys(replies).map((id) => ({ id })), {}, { id: [1] }, "plain", { id: "good" });

    expect(await server.first("out", 1)).toEqual([{ id: "good", name: "ok" }]);
    const letters = await server.first(DEAD_LETTERS, 9);
    expect(letters[0]).toMatchObject({ topic: "in", data: { id: "gone" } });
    expect(
      letters.map(({ reason }) => reason.replace(`The lookup GET ${service.url}/teams/{data.id} failed: `, "")),
    ).toEqual([
      "it answered 404.",
      "it answered 302.",
      "its reply is not valid JSON.",
      "in its reply, {name} is missing.",
      "its reply is over 1048576 bytes.",
      "it answered 500. It answers for other messages.",
      "{data.id} is missing.",
      "{data.id} must be text, a number or a boolean.",
      "Only JSON can be enriched, and the message is not JSON.",
    ]);
  });

  test("gets past any number of messages that crash the service, though it has never answered", async () => {
    const service = await startLookups((request) => (request.url.includes("bad") ? 500 : named(request)));
    const server = await start(byId(service, { cache: "1h", retries: 1 }));
    await send(...upTo(40).map(() => ({ id: "bad" })), ...upTo(20).map((n) => ({ id: `bad${n}` })), { id: "good" });
    expect(await names(server, 1)).toEqual(["good"]);
    await server.until({ state: "ok", deadLetters: 60 });
  });

  test("keeps a message's place through a few failures, and gives up sooner on one that hangs the service", async () => {
    const asked = (id) => service.requests.filter(({ url }) => url === `/teams/${id}`).length;
    const service = await startLookups((request) => {
      if (request.url.endsWith("hangs")) return new Promise(() => {});
      return request.url.endsWith("shaky") && asked("shaky") <= 3 ? 500 : named(request);
    });
    const server = await start(byId(service, { timeout: "500ms" }));
    await send({ id: "first" });
    await server.until({ stored: 1 });
    await send({ id: "shaky" }, { id: "hangs" }, { id: "last" });
    expect(await names(server, 3)).toEqual(["first", "shaky", "last"]);
    expect(await server.first(DEAD_LETTERS, 1)).toMatchObject([{ reason: expect.stringContaining("No answer") }]);
    expect(asked("hangs")).toBeLessThan(8);
  });

  test("sets aside what still waits when the server stops, since Redis will not send it again", async () => {
    const service = await startLookups(() => 503);
    const server = await start(byId(service));
    await send({ id: "stuck" });
    await server.until({ state: "failing" });
    await server.restart();
    expect(await server.first(DEAD_LETTERS, 1)).toMatchObject([
      { data: { id: "stuck" }, reason: "The source stopped while the message waited for a lookup." },
    ]);
  });

  test("finishes the lookups under way before the server stops", async () => {
    let stopping;
    const service = await startLookups(async (request) => {
      stopping = server.stop();
      return (await sleep(50)) ?? named(request);
    });
    const server = await start(byId(service));
    await send({ id: "late" });
    await expect.poll(() => service.requests.length).toBe(1);
    await stopping;
    await server.start();
    expect((await server.call("/v1/channels/out/messages")).messages).toMatchObject([{ data: { name: "late" } }]);
  });
});
