import { Webhook } from "standardwebhooks";
import { expect, test } from "vitest";
import { parseConfig } from "../../src/config/schema.js";
import { enter, rooms } from "../presence/support.js";
import { needs } from "../support/machine.js";
import { spawnServer } from "../support/process.js";
import { startServer } from "../support/server.js";
import { connectSocket } from "../support/socket.js";
import { makeCertificate } from "../tls/support.js";
import { dataOf, reportOf, secret, startReceiver } from "./support.js";

async function start(webhook = {}, settings = {}, launch: any = startServer) {
  const receiver = await startReceiver();
  const webhooks = [{ url: receiver.url, secret, channels: ["orders.*"], ...webhook }];
  return { receiver, server: await launch({ webhooks, ...settings }) };
}

const fail = (response) => response.writeHead(500).end();
const succeed = (response) => response.end();

test("messages arrive as they were sent, signed as Standard Webhooks says", async () => {
  const { receiver, server } = await start();
  await server.publish("elsewhere", 1);
  const body = '{"id":9007199254740993,"note":"é😀"}';
  const { cursor } = await server.call("/v1/channels/orders.eu/messages?event=paid", {
    method: "POST",
    body: Buffer.from(body),
  });

  const request = await receiver.requests.next();
  expect(request.body).toContain(body);
  expect(new Webhook(secret).verify(request.body, request.headers)).toMatchObject({
    events: [{ op: "message", channel: "orders.eu", offset: 1, cursor, event: "paid" }],
  });
  expect(() => new Webhook(secret).verify(request.body.replace("paid", "paie"), request.headers)).toThrow();
});

test("a batch is retried with the same id until it is confirmed, whatever goes wrong", async () => {
  const { receiver, server } = await start();
  const faults = [
    (response) => response.writeHead(302, { location: "/moved" }).end(),
    (response) => response.destroy(),
    (response) => response.writeHead(101, { connection: "upgrade", upgrade: "other" }).end(),
    (response) => response.writeHead(400).end(),
  ];
  receiver.answer = (response) => (faults.shift() ?? succeed)(response);
  await server.publish("orders.a", 1);
  await receiver.requests.next();
  await server.publish("orders.a", 2);

  const attempts = await receiver.requests.take(4);
  expect(new Set(attempts.map(({ url, headers, body }) => url + headers["webhook-id"] + body)).size).toBe(1);
  expect(dataOf(await receiver.events.take(2))).toEqual([1, 2]);
});

test.each([
  ["seconds", () => "1"],
  ["a date", () => new Date(Date.now() + 2100).toUTCString()],
])("Retry-After in %s is waited for", async (_, retryAfter) => {
  const { receiver, server } = await start();
  let refusedAt = 0;
  receiver.answer = (response) => {
    refusedAt = performance.now();
    response.writeHead(429, { "retry-after": retryAfter() }).end();
    receiver.answer = succeed;
  };
  await server.publish("orders.a", 1);
  const [, retry] = await receiver.requests.take(2);
  // A slow machine can only lengthen it.
  expect(retry.at - refusedAt).toBeGreaterThan(900);
});

test.runIf(needs("openssl"))("an HTTPS receiver gets events only if its certificate is trusted", async () => {
  const [known, unknown] = [makeCertificate("known"), makeCertificate("unknown")];
  const [trusted, impostor] = [await startReceiver(known), await startReceiver(unknown)];
  const webhooks = [trusted, impostor].map(({ url }) => ({ url, secret }));
  const server = await spawnServer({ webhooks }, { env: { NODE_EXTRA_CA_CERTS: known.certFile } });
  await server.publish("a", 1);
  expect(await trusted.events.next()).toMatchObject({ data: 1 });
  await server.process.waitFor(/could not be reached: DEPTH_ZERO_SELF_SIGNED_CERT/);
  expect(impostor.requests.items).toEqual([]);
});

test("a receiver that never answers is timed out", async () => {
  const { receiver, server } = await start({ timeout: "50ms" });
  receiver.answer = () => {};
  await server.publish("orders.a", 1);
  await receiver.requests.take(2);
  expect(await reportOf(server)).toMatchObject({
    state: "failing",
    error: "The receiver did not answer within 50 ms.",
  });
});

test("a backlog waits in the log, shows in the metrics, and arrives in order in bounded batches", async () => {
  const { receiver, server } = await start();
  receiver.answer = fail;
  const numbers = [...Array(3000).keys()];
  for (let from = 0; from < numbers.length; from += 1000) {
    const messages = numbers
      .slice(from, from + 1000)
      .map((n) => ({ channel: `orders.${n % 7}`, data: [n, "x".repeat(n % 2000)] }));
    await server.call("/v1/publish", { json: { messages } });
  }
  await expect
    .poll(() => reportOf(server))
    .toMatchObject({ state: "failing", lag: 3000, error: "The receiver answered 500." });
  const metrics = await (await server.http("/metrics")).text();
  expect(metrics).toMatch(/^tidewire_webhook_lag\{.*\} 3000$/m);
  expect(metrics).toMatch(/^tidewire_webhook_up\{.*\} 0$/m);
  expect(metrics + JSON.stringify(await reportOf(server))).not.toContain("hush");

  receiver.answer = succeed;
  expect(dataOf(await receiver.events.take(3000)).map(([n]) => n)).toEqual(numbers);
  expect(Math.max(...receiver.requests.items.map(({ events }) => events.length))).toBe(100);
  expect(Math.max(...receiver.requests.items.map(({ body }) => body.length))).toBeLessThan(100 * 1024);
  await expect.poll(() => reportOf(server)).toMatchObject({ state: "ok", lag: 0, details: { delivered: 3000 } });
});

test("a kill loses nothing, and what was confirmed is not sent again", async () => {
  const { receiver, server } = await start({}, {}, spawnServer);
  await server.publish("orders.a", 1);
  await receiver.requests.next();
  receiver.answer = fail;
  await server.publish("orders.a", 2);
  await receiver.requests.next();
  await server.publish("orders.a", 3);
  await server.kill();
  receiver.answer = succeed;
  await server.start();
  expect(dataOf(await receiver.events.take(3))).toEqual([1, 2, 3]);
});

test("a new webhook starts at the head, and a shutdown lets its request finish", async () => {
  const receiver = await startReceiver();
  const server = await startServer();
  await server.publish("a", "before");
  const changes = { webhooks: [{ url: receiver.url, secret }] };
  await server.restart(changes);
  receiver.answer = () => {};
  await server.publish("a", 1);
  const { events, response } = await receiver.requests.next();
  expect(dataOf(events)).toEqual([1]);

  const stopping = server.stop();
  response.end();
  await stopping;
  receiver.answer = succeed;
  await server.start(changes);
  await server.publish("a", 2);
  expect(await receiver.events.next()).toMatchObject({ data: 2 });
});

test("what retention removed during an outage is reported as a gap", async () => {
  const { receiver, server } = await start({}, { channels: [{ match: "orders.*", history: { maxMessages: 1 } }] });
  await server.restart({ webhooks: [] });
  for (const data of [1, 2, 3]) await server.publish("orders.a", data);
  await server.restart();
  expect(await receiver.events.take(2)).toMatchObject([
    { op: "gap", channel: "orders.a", reason: "expired" },
    { data: 3 },
  ]);
});

test("a channel's life is told in order, and only the events that were asked for", async () => {
  const events = ["join", "leave", "occupied", "vacated"];
  const settings = { channels: rooms, presence: { grace: "20ms" } };
  const { receiver, server } = await start({ channels: ["room.*", "plain.a"], events }, settings);
  await enter(server, "unwatched", "open.a");
  await server.call("/v1/channels/room.read-only/messages?after=start");
  const ada = await enter(server, "ada", "room.a", { name: "Ada" });
  await ada.publish("room.a", "hi");
  ada.ws.terminate();
  expect(await receiver.events.take(4)).toMatchObject([
    { op: "occupied", channel: "room.a" },
    { op: "join", channel: "room.a", user: "ada", info: { name: "Ada" }, cursor: expect.any(String) },
    { op: "leave", channel: "room.a", user: "ada" },
    { op: "vacated", channel: "room.a" },
  ]);

  const visitors = [await connectSocket(server.url), await connectSocket(server.url)];
  for (const visitor of visitors) await visitor.subscribe("plain.a");
  expect(await receiver.events.next()).toMatchObject({ op: "occupied", channel: "plain.a" });
  await server.restart();
  expect(await receiver.events.next()).toMatchObject({ op: "vacated", channel: "plain.a" });
});

test("a receiver that is down holds up no other, and a URL's password is sent as basic authentication", async () => {
  const [down, up] = [await startReceiver(), await startReceiver()];
  down.answer = fail;
  const urls = [down.url, up.url.replace("//", "//ada:p%40ss@")];
  const server = await startServer({ webhooks: urls.map((url) => ({ url, secret })) });
  await server.publish("a", 1);
  expect((await up.requests.next()).headers.authorization).toBe(`Basic ${btoa("ada:p@ss")}`);
});

test("wrong settings are named, without their values", () => {
  const parse = (webhook) => () => parseConfig({ webhooks: [{ url: "http://127.0.0.1/", secret, ...webhook }] });
  expect(parse({ secret: "whsec_not base64!" })).toThrow(/^(?!.*base64!).*"webhooks\[0\].secret" must be/);
  expect(parse({ secret: undefined })).toThrow('"webhooks[0].secret" is required');
  expect(parse({ url: "ftp://x" })).toThrow('"webhooks[0].url" must be a URL');
  expect(parse({ events: ["joined"] })).toThrow('"webhooks[0].events[0]" must be "message"');
  expect(parse({ chanels: [] })).toThrow('unknown key "webhooks[0].chanels"');
  expect(parse({ format: "slack" })).toThrow('"pusher"');
  expect(parse({ format: "pusher" })).toThrow('needs "protocols.pusher"');
  const twin = { url: "http://127.0.0.1/", secret, name: "a" };
  expect(() => parseConfig({ webhooks: [twin, twin] })).toThrow('"webhooks[1].name" is taken');
});
