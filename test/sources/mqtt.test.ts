import { once } from "node:events";
import { connect, createServer } from "node:net";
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

/** Makes Mosquitto look like a broker that knows only 3.1.1. `refuse` is what it does to a client of version 5. */
async function startOldBroker(target: number, refuse: (socket) => void) {
  const front = createServer((socket) => {
    socket.on("error", () => {});
    socket.once("data", (packet) => {
      if (packet.includes("MQTT\x05")) return refuse(socket);
      const upstream = connect(target, "127.0.0.1").on("error", () => socket.destroy());
      upstream.write(packet);
      socket
        .on("close", () => upstream.destroy())
        .pipe(upstream)
        .pipe(socket);
    });
  });
  const port = await freePort();
  await once(front.listen(port, "127.0.0.1"), "listening");
  afterTest(() => front.close());
  return startProxy(port);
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

  test.each([
    ["refuses", (socket) => socket.end(Uint8Array.of(0x20, 2, 0, 1))],
    ["hangs up on", (socket) => socket.end()],
    ["resets", (socket) => socket.resetAndDestroy()],
  ])("speaks 3.1.1 to a broker that %s version 5, and resumes its session there", async (_, refuse) => {
    const { broker, sendAll, source } = await startMosquitto();
    const old = await startOldBroker(broker.port, refuse);
    await sendAll(["retained"], { retain: true });
    const server = await startSubscribed({ ...source, url: `mqtt://127.0.0.1:${old.port}` });
    await server.until({ stored: 1 });

    // More than the broker's window of 20, so it has seen the first acknowledgement.
    await sendAll(upTo(50));
    await server.until({ stored: 51 });
    old.refusing = true;
    old.cut();
    await server.until({ state: "failing" });
    await sendAll(["away"]);
    old.refusing = false;
    await server.until({ connections: 2 });
    await sendAll(["back"]);

    const socket = await server.follow(CHANNEL);
    const seen: unknown[] = [];
    while (seen.at(-1) !== "back") seen.push((await socket.next("message")).data);
    expect([...new Set(seen)]).toEqual(["retained", ...upTo(50), "away", "back"]);
    expect(seen.lastIndexOf("retained")).toBe(0);
  });
});
