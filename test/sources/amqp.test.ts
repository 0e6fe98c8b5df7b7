import { rmSync } from "node:fs";
import amqp from "amqplib";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { rabbitmq } from "../../examples/shared/brokers.mjs";
import { afterTest, freePort, needs, tempDir } from "../support/machine.js";
import { spawnServer } from "../support/process.js";
import { startProxy } from "../support/proxy.js";
import { breakStore, observe, runBroker, startSubscribed, startWithSource, upTo } from "./support.js";

describe.runIf(needs("rabbitmq-server"))("an AMQP source", () => {
  let folder: string;
  let epmd;
  let broker;
  beforeAll(async () => {
    folder = tempDir();
    const recipe = rabbitmq(folder, [await freePort(), await freePort(), await freePort()]);
    epmd = await runBroker(recipe.epmd);
    broker = await runBroker(recipe);
  });
  afterAll(async () => {
    await Promise.all([broker?.stop(), epmd?.stop()]);
    rmSync(folder, { recursive: true, force: true });
  });

  const sourceOf = (queue: string, more = {}) => ({ type: "amqp", url: broker.url, queue, ...more });

  async function openChannel() {
    const connection = (await amqp.connect(broker.url, { noDelay: true })).on("error", () => {});
    afterTest(() => connection.close().catch(() => {}));
    const channel = await connection.createConfirmChannel();
    /** Each value is also its message's id, unless `options` says otherwise. */
    const sendAll = (queue: string, values: unknown[], options = {}) => {
      for (const value of values) {
        channel.sendToQueue(queue, Buffer.from(JSON.stringify(value)), {
          messageId: `${value}`,
          persistent: true,
          ...options,
        });
      }
      return channel.waitForConfirms();
    };
    return Object.assign(channel, { sendAll });
  }

  test.each([
    ["transient", { durable: false }],
    ["self-deleting", { autoDelete: true, messageTtl: 60_000, maxLength: 1000 }],
    ["quorum", { arguments: { "x-queue-type": "quorum" } }],
  ])("reads an existing %s queue, backlog first", async (queue, flags) => {
    const channel = await openChannel();
    await channel.assertQueue(queue, flags);
    await channel.sendAll(queue, upTo(600), { messageId: undefined });
    const server = await startSubscribed(sourceOf(queue));
    expect(await server.first(queue, 600)).toEqual(upTo(600));
  });

  test("declares a queue and an exchange, and binds them", async () => {
    const binding = {
      exchange: "shop",
      routingKey: ["order.*", "refund.*"],
      channel: "shop.{topic.1}",
      event: "{topic.0}",
    };
    const socket = await (await startSubscribed(sourceOf("declared", binding))).follow("*");
    const channel = await openChannel();
    for (const key of ["visit.1", "order.2", "refund.3"]) channel.publish("shop", key, Buffer.from("{}"));
    expect(await socket.messages(2)).toMatchObject([
      { channel: "shop.2", event: "order" },
      { channel: "shop.3", event: "refund" },
    ]);
  });

  test("declares a queue that nobody else does, unless told not to", async () => {
    const server = await startWithSource(sourceOf("forbidden", { declare: false }));
    await startSubscribed(sourceOf("unclaimed"));
    expect(await (await openChannel()).checkQueue("unclaimed")).toMatchObject({ consumerCount: 1 });
    await server.until({ state: "failing", error: expect.stringContaining('"forbidden" does not exist') });
  });

  test("stores a message id once, however odd it is", async () => {
    const server = await startSubscribed(sourceOf("ids", { declare: true }));
    const channel = await openChannel();
    for (const messageId of ["plain", `\n\t${"é".repeat(100)}`])
      await channel.sendAll("ids", ["first", "again"], { messageId });
    await channel.sendAll("ids", ["same", "same"], { messageId: undefined });
    expect(await server.first("ids", 4)).toEqual(["first", "first", "same", "same"]);
    await server.until({ stored: 4, duplicates: 2 });
  });

  test("takes no more than its window, and acknowledges only what is stored", async () => {
    const server = await startSubscribed(sourceOf("window", { declare: true, prefetch: 10 }));
    const channel = await openChannel();
    breakStore(server);
    await channel.sendAll("window", upTo(50), { messageId: undefined });
    await server.until({ state: "failing", waiting: 10 });
    await server.stop();
    await expect.poll(() => channel.checkQueue("window")).toMatchObject({ messageCount: 50, consumerCount: 0 });

    await server.start();
    expect(await server.first("window", 50)).toEqual(upTo(50));
    await server.stop();
    expect(await channel.checkQueue("window")).toMatchObject({ messageCount: 0, consumerCount: 0 });
  });

  test("repeats nothing when its acknowledgements are lost", async () => {
    const proxy = await startProxy(broker.port);
    const server = await startSubscribed(sourceOf("lossy", { declare: true, url: `amqp://127.0.0.1:${proxy.port}` }));
    proxy.swallow("up");
    await (await openChannel()).sendAll("lossy", upTo(20));
    await server.until({ stored: 20 });
    proxy.cut();
    proxy.resume();
    await server.until({ state: "ok", stored: 20, duplicates: 20 });
  });

  test("stores each message once and in order, though the server is killed under traffic", async () => {
    const channel = await openChannel();
    await channel.assertQueue("killed");
    await channel.sendAll("killed", upTo(1200));
    const server = observe(await spawnServer({ sources: [sourceOf("killed", { prefetch: 8 })] }));
    await server.first("killed", 10);
    await server.kill();
    await server.start();
    expect(await server.first("killed", 1200)).toEqual(upTo(1200));
  });

  test("reports a deleted queue and a dead broker, and resumes after each", { timeout: 180_000 }, async () => {
    const channel = await openChannel();
    await channel.assertQueue("fragile", { durable: false });
    const server = await startSubscribed(sourceOf("fragile", { prefetch: 1 }));
    await channel.deleteQueue("fragile");
    // By the time that another source declares its own queue, this one has had as long.
    await startSubscribed(sourceOf("bystander"));
    await server.until({ state: "failing", error: expect.stringContaining('"fragile" does not exist') });

    await channel.assertQueue("fragile");
    await channel.sendAll("fragile", upTo(400));
    await server.first("fragile", 10);
    await broker.stop("SIGKILL");
    await server.until({ state: "failing", error: expect.stringContaining("ECONNREFUSED") });
    const late = await startWithSource(sourceOf("late", { declare: true }));
    await broker.start();
    await late.until({ state: "ok" });
    expect(await server.first("fragile", 400)).toEqual(upTo(400));
  });
});
