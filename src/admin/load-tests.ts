import { randomBytes } from "node:crypto";
import { z } from "zod";
import { PRESETS } from "../bench/result.js";
import { delay } from "../config/values.js";
import type { Core, Stop } from "../core/core.js";
import type { Row, SqlValue } from "../log/store.js";
import { messageOf, TidewireError } from "../wire/errors.js";
import { type BenchOrder, ownUrl, runBench } from "./bench-process.js";
import { adminRoute, done, logAction, question } from "./common.js";
import { type LoadTest, loadTestShape } from "./shapes.js";

const KEPT_TESTS = 50;

const schema = [
  [
    `CREATE TABLE load_tests (id TEXT PRIMARY KEY, node TEXT NOT NULL, preset TEXT NOT NULL, target TEXT NOT NULL,
      duration BIGINT NOT NULL, started_at BIGINT NOT NULL, state TEXT NOT NULL, outcome TEXT)`,
    "CREATE UNIQUE INDEX load_tests_one_running ON load_tests (state) WHERE state = 'running'",
  ],
];

const orderBody = z.object({
  preset: z.enum(PRESETS),
  duration: delay.refine((ms) => ms >= 500 && ms <= 600_000, "It must be from 500ms to 10m.").prefault("10s"),
  target: z
    .enum(["scratch", "self"])
    .default("scratch")
    .describe('"scratch" is a temporary server on the same machine. "self" is this one, whose users will feel it.'),
});

function toLoadTest({ id, preset, target, duration, started_at, state, outcome }: Row): LoadTest {
  const test = { id, preset, target, durationMs: duration, startedAt: started_at, state } as LoadTest;
  if (state === "done") test.result = JSON.parse(outcome as string);
  if (state === "failed") test.error = outcome as string;
  return test;
}

export function serveLoadTests(core: Core): Stop {
  const { api, cluster, config, log, logger, secrets } = core;
  const running = new Map<string, { stopping: AbortController; saved: Promise<unknown> }>();
  let migrated = false;

  /** The table is made when it is first needed, since most servers never run a test. */
  async function query(sql: string, ...parameters: SqlValue[]): Promise<Row[]> {
    if (!migrated) await log.store.migrate("load_tests", schema);
    migrated = true;
    return log.store.query({ sql, parameters });
  }

  const finish = (id: SqlValue, state: LoadTest["state"], outcome: string) =>
    query("UPDATE load_tests SET state = ?, outcome = ? WHERE id = ? AND state = 'running'", state, outcome, id);

  /** A test whose node died would otherwise block the next for ever. */
  async function failOrphans(): Promise<void> {
    for (const { id = null, node } of await query("SELECT id, node FROM load_tests WHERE state = 'running'")) {
      const alive = (await cluster.nodes()).some((each) => each.id === node);
      if (!alive) await finish(id, "failed", "The node that ran it stopped.");
    }
  }

  function run(id: string, order: BenchOrder): void {
    const stopping = new AbortController();
    const saved = runBench(order, stopping.signal)
      .then(
        (result) => finish(id, "done", result),
        (error) => finish(id, "failed", messageOf(error)),
      )
      .catch((error) => logger.warn({ err: error }, "The result of a load test could not be saved"))
      .finally(() => running.delete(id));
    running.set(id, { stopping, saved });
  }

  const stop = question(core, "stop-load-test", (id: string) => {
    running.get(id)?.stopping.abort();
    return {};
  });

  const tests = { ...adminRoute, path: "/v1/admin/load-tests" };

  api.route(
    {
      ...tests,
      method: "GET",
      summary: `List the last ${KEPT_TESTS} load tests, newest first`,
      reply: z.object({ tests: z.array(loadTestShape) }),
    },
    async () => {
      await failOrphans();
      return { tests: (await query("SELECT * FROM load_tests ORDER BY started_at DESC")).map(toLoadTest) };
    },
  );

  api.route(
    {
      ...tests,
      method: "POST",
      summary: "Start a load test. One runs at a time",
      body: orderBody,
      reply: loadTestShape,
      status: 202,
    },
    async (call) => {
      const { preset, duration, target } = call.body;
      const server = target === "self" ? { url: ownUrl(call.visit, config.host), apiKey: secrets.apiKey } : undefined;
      const id = randomBytes(8).toString("hex");
      await failOrphans();
      const newest = `SELECT id FROM load_tests ORDER BY started_at DESC LIMIT ${KEPT_TESTS - 1}`;
      await query(`DELETE FROM load_tests WHERE id NOT IN (${newest})`);
      const insert =
        "INSERT INTO load_tests VALUES (?, ?, ?, ?, ?, ?, 'running', NULL) ON CONFLICT DO NOTHING RETURNING *";
      const [row] = await query(insert, id, cluster.node.id, preset, target, duration, Date.now());
      if (!row) throw new TidewireError("conflict", "A load test is running. Wait for it, or stop it.");
      run(id, { preset, durationMs: duration, server });
      logAction(core, call, "load_test.started", id);
      return toLoadTest(row);
    },
  );

  api.route(
    {
      ...adminRoute,
      method: "DELETE",
      path: "/v1/admin/load-tests/{id}",
      summary: "Forget a load test, and stop it if it is running",
      params: z.object({ id: z.string().regex(/^\w{1,64}$/) }),
      reply: done,
    },
    async ({ params: { id } }) => {
      const [row] = await query("DELETE FROM load_tests WHERE id = ? RETURNING state", id);
      if (!row) throw new TidewireError("not_found", "No load test has this id.");
      if (row.state === "running") await stop.askAll(id);
      return {};
    },
  );

  return async () => {
    for (const { stopping } of running.values()) stopping.abort();
    await Promise.all([...running.values()].map(({ saved }) => saved));
  };
}
