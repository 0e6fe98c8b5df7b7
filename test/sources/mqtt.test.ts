import { once } from "node:events";
import { createServer } from "node:net";
import { userInfo } from "node:os";
import mqtt from "mqtt";
import { describe, expect, test } from "vitest";
import { mosquitto } from "../../examples/shared/brokers.mjs";
import { afterTest, freePort, needs, tempDir } from "../support/machine.js";
import { startProxy } from "../support/proxy.js";
import { breakStore, runBroker, startLookups, startSubscribed, startWithSource, upTo } from "./support.js";

async function startMosquitto() {
  const folder = tempDir();
  const settings = [
    `user ${userInfo().username}`,
    "persistence true",
    `persistence_location ${folder}/`,
    "max_queued_messages 50000",
  ];
  const broker = await runBroker(mosquitto(folder, await freePort(), settings));
  const sender = await mqtt.connectAsync(broker.url, { reconnectPeriod: 50 });
  sender.on("error", () => {});
  afterTest(() => sender.end(true));
  const sendAll = (values: unknown[], options = {}) =>
    Promise.all(values.map((value) => sender.publishAsync("devices/a", JSON.stringify(value), { qos: 1, ...options })));
  return { broker, sendAll, source: { type: "mqtt", url: broker.url, topic: "devices/#", channel: "public.{topic}" } };
}

const CHANNEL = "public.devices/a";

describe.runIf(needs("mosquitto"))("an MQTT source", () => {
  test("delivers bursts of every quality of service in order", async () => {
    const { sendAll, source } = await startMosquitto();
    const server = await startSubscribed(source);
    await sendAll(upTo(3000));
    await sendAll(["two"], { qos: 2 });
    await server.until({ stored: 3001 });
    await sendAll(upTo(100), { qos: 0 });
    expect(await server.first(CHANNEL, 3101)).toEqual([...upTo(3000), "two", ...upTo(100)]);
  });

  test("gets what was sent while the server was stopped, and a retained message only once", async () => {
    const { sendAll, source } = await startMosquitto();
    await sendAll(["retained"], { retain: true });
    const server = await startSubscribed(source);
    await server.until({ stored: 1 });
    await server.stop();
    await sendAll(upTo(50));
    await server.start();
    await server.until({ state: "ok" });
    await sendAll(["last"]);
    expect(await server.first(CHANNEL, 52)).toEqual(["retained", ...upTo(50), "last"]);
  });

  test("acknowledges nothing that it has not stored", async () => {
    const { sendAll, source } = await startMosquitto();
    const server = await startSubscribed(source);
    breakStore(server);
    await sendAll(upTo(10));
    await server.until({ state: "failing", waiting: 10 });
    await server.restart();
    expect(await server.first(CHANNEL, 10)).toEqual(upTo(10));
  });

  test("stores once what was waiting for a lookup when the link dropped", async () => {
    const { broker, sendAll, source } = await startMosquitto();
    let reply: unknown = 503;
    const [proxy, service] = await Promise.all([startProxy(broker.port), startLookups(() => reply)]);
    const enrich = [{ url: service.url, set: { name: "{name}" } }];
    const server = await startSubscribed({ ...source, url: `mqtt://127.0.0.1:${proxy.port}`, enrich });
    await sendAll(upTo(30).map((id) => ({ id })));
    await server.until({ waiting: 30 });
    proxy.cut();
    await server.until({ connections: 2 });
    reply = '{"name":"x"}';
    await sendAll([{ id: 30 }]);
    expect((await server.first(CHANNEL, 31)).map(({ id }) => id)).toEqual(upTo(31));
  });

  test("starts while the broker is down, and loses nothing to its restart under traffic", async () => {
    const { broker, sendAll, source } = await startMosquitto();
    await broker.stop();
    const server = await startWithSource(source);
    await server.until({ state: "failing" });
    await broker.start();
    await server.until({ state: "ok" });

    const socket = await server.follow(CHANNEL);
    const sending = (async () => {
      for (const number of upTo(300)) await sendAll([number]);
    })();
    const seen = new Set((await socket.messages(20)).map(({ data }) => data));
    await broker.stop("SIGTERM");
    await broker.start();
    await sending;
    while (!seen.has(299)) seen.add((await socket.next("message")).data);
    expect([...seen]).toEqual(upTo(300));
  });
});

test("an MQTT source falls back to 3.1.1 for a broker that refuses version 5", async () => {
  const broker = createServer((socket) => {
    socket.on("error", () => {});
    socket.on("data", (packet) => {
      const isConnect = packet[0] === 0x10;
      if (isConnect) socket.write(Uint8Array.of(0x20, 2, 0, packet.includes("MQTT\x04") ? 0 : 1));
      else if (packet[0] === 0x82) socket.write(Uint8Array.of(0x90, 3, packet[2], packet[3], 1));
      else socket.end();
    });
  });
  const port = await freePort();
  await once(broker.listen(port, "127.0.0.1"), "listening");
  afterTest(() => broker.close());
  const server = await startWithSource({ type: "mqtt", url: `mqtt://127.0.0.1:${port}`, topic: "#" });
  await server.until({ state: "ok", connections: 1 });
});
