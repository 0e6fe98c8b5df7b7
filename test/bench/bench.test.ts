import { readdirSync } from "node:fs";
import { expect, test } from "vitest";
import { planLoad } from "../../src/bench/plan.js";
import { describeResult } from "../../src/bench/report.js";
import { runBench } from "../../src/bench/run.js";
import { Tally } from "../../src/bench/tally.js";
import { tempDir } from "../support/machine.js";
import { runCli, spawnCli } from "../support/process.js";
import { startServer, wideOpen } from "../support/server.js";

const run = (target, preset, settings) =>
  runBench(target, planLoad(preset, { duration: 200, rate: 20, ...settings }), () => {}, new AbortController().signal);

test.each([
  ["fanout", { subscribers: 5 }, 4, 20],
  ["rooms", { publishers: 12 }, 48, 4 * (100 + 4)],
  ["devices", { publishers: 5 }, 20, 60],
  ["messenger", {}, 12, 36],
])("%s delivers all that it sends", async (preset, settings, sent, delivered) => {
  const result = await run(
    await startServer({ messenger: {} }).then(({ url, apiKey }) => ({ url, apiKey })),
    preset,
    settings,
  );
  expect(result).toMatchObject({
    sent,
    delivered,
    expected: delivered,
    lost: 0,
    repeated: 0,
    outOfOrder: 0,
    failed: 0,
  });
  expect(result.latency.histogram.reduce((sum, { count }) => sum + count, 0)).toBe(delivered);
  expect(describeResult(result)).toMatch(/lost +0\n.*median/s);
});

test("the tally tells lost, repeated and out of order apart, and times from when a message was due", () => {
  const tally = new Tally(planLoad("fanout", { subscribers: 2, rate: 4, duration: 1000 }));
  const probe = (n: number) => ({ from: 0, n, due: 100 });
  for (const n of [0, 2, 1, 2]) tally.receive(1, probe(n), 130);
  for (const n of [0, 1, 2]) tally.acknowledge(probe(n));
  tally.receive(2, probe(0), 103);
  expect(tally).toMatchObject({ sent: 3, expected: 6, delivered: 4, owed: 2, repeated: 1, outOfOrder: 1 });
  expect(tally.latency().histogram.map(({ upTo, count }) => [upTo, count])).toEqual([
    [5, 1],
    [10, 0],
    [20, 0],
    [50, 3],
  ]);
});

test("what a rate limit holds back is counted", async () => {
  const server = await startServer({ ...wideOpen, limits: { commandsPerSecond: 50 } });
  const result = await run({ url: server.url }, "fanout", { subscribers: 1, rate: 520_000, duration: 1 });
  expect(result).toMatchObject({ sent: 520, lost: 0 });
  expect(result.throttled).toBeGreaterThan(0);
});

test("a loss exits 1", async () => {
  const server = await startServer();
  const flags = ["--url", server.url, "--api-key", server.apiKey, "--subscribers", "2", "--duration", "1h", "--json"];
  const bench = spawnCli(["bench", "fanout", ...flags]);
  await bench.waitFor(/"delivered":[1-9]/);
  for (const connection of server.core.connections.all()) for (const tail of connection.tails.values()) tail.close();
  const accepted = server.core.publisher.accepted;
  await expect.poll(() => server.core.publisher.accepted).toBeGreaterThan(accepted);
  expect(await bench.kill("SIGTERM")).toBe(1);
  expect(JSON.parse(bench.stdout).lost).toBeGreaterThan(0);
});

test("it starts a server of its own, and leaves nothing behind", async () => {
  const cwd = tempDir();
  const args = ["bench", "devices", "--publishers", "3", "--duration", "500ms", "--json"];
  const { status, stdout } = await runCli(args, { cwd, env: { TMPDIR: cwd, TIDEWIRE_DATA: "elsewhere" } });
  const result = JSON.parse(stdout);
  expect([status, result.sent, result.lost]).toEqual([0, 3, 0]);
  expect(readdirSync(cwd)).toEqual([]);
  await expect(fetch(result.url)).rejects.toThrow();
});

test("a wrong call exits 2, and a server that cannot take the test says why", async () => {
  for (const args of [["stampede"], ["fanout", "--duration", "forever"]]) {
    expect((await runCli(["bench", ...args])).status).toBe(2);
  }
  const { url, apiKey } = await startServer();
  await expect(run({ url, apiKey }, "messenger", {})).rejects.toThrow(/no messenger/);
  await expect(run({ url }, "fanout", { subscribers: 1 })).rejects.toThrow(/needs a token/);
  expect(() => planLoad("fanout", { subscribers: 0 })).toThrow(/Nobody/);
});
