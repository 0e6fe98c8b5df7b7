import { renameSync, rmSync } from "node:fs";
import { describe, expect, test } from "vitest";
import { deployment, sharedPostgres } from "../cluster/support.js";
import { needs } from "../support/machine.js";
import { startServer } from "../support/server.js";
import { dataOf, reportOf, secret, startReceiver } from "./support.js";

describe.runIf(needs("initdb"))("webhooks in a cluster", () => {
  const postgres = sharedPostgres();

  async function setUp() {
    const receiver = await startReceiver();
    const webhooks = [{ url: receiver.url, secret, events: ["message"] }];
    return { receiver, settings: deployment(postgres.url, { webhooks, logLevel: "silent" }) };
  }

  test("one node sends, and another goes on where it stopped", async () => {
    const { receiver, settings } = await setUp();
    const first = await startServer(settings);
    await expect.poll(() => reportOf(first)).toMatchObject({ state: "ok" });
    const second = await startServer(settings);
    await first.publish("a", 1);
    await second.publish("a", 2);
    expect(dataOf(await receiver.events.take(2))).toEqual([1, 2]);
    expect(await reportOf(second)).toMatchObject({ state: "standby" });
    await first.stop();
    await second.publish("a", 3);
    expect(await receiver.events.next()).toMatchObject({ data: 3 });
  });

  test("a failover to an earlier copy is told as a reset, before the messages that reuse its offsets", async () => {
    const { receiver, settings } = await setUp();
    const server = await startServer(settings);
    const deliver = async (data: string) => {
      await expect.poll(() => server.publish("a", data, { key: data })).toBeTruthy();
      await expect.poll(() => receiver.events.items.at(-1)?.data).toBe(data);
      await expect.poll(() => reportOf(server)).toMatchObject({ state: "ok", lag: 0 });
    };
    await deliver("kept");
    await postgres.stop("fast");
    await postgres.run("cp", "-a", postgres.data, `${postgres.data}.copy`);
    await postgres.start();
    await deliver("lost");

    await postgres.stop();
    rmSync(postgres.data, { recursive: true });
    renameSync(`${postgres.data}.copy`, postgres.data);
    await postgres.start();
    await deliver("new");
    expect(receiver.events.items).toMatchObject([
      { data: "kept", offset: 1 },
      { data: "lost", offset: 2 },
      { op: "gap", channel: "*", reason: "reset" },
      { data: "new", offset: 2 },
    ]);
  });
});
