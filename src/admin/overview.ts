import { z } from "zod";
import type { Core, Report } from "../core/core.js";
import { adminRoute, question } from "./common.js";
import { lagOf } from "./connections.js";
import type { Feed } from "./feeds.js";
import { combine, type Recorder, SAMPLE_MS } from "./samples.js";
import { type NodeReport, type NodeStatus, type Overview, overviewShape, type Sample, sampleShape } from "./shapes.js";

/** How long an overview waits for anything that may need the store. */
const PATIENCE_MS = 1000;

/** Every node reports on each part. The first in this order speaks for them all. */
const REPORT_PRECEDENCE: readonly Report["state"][] = ["failing", "ok", "starting", "standby"];

/** The overview matters most when something is broken, so it does without what fails or hangs. */
function orElse<Value>(read: () => Value | Promise<Value>, fallback: Value): Promise<Value> {
  return new Promise((resolve) => {
    const timer = setTimeout(resolve, PATIENCE_MS, fallback).unref();
    Promise.resolve()
      .then(read)
      .then(resolve, () => resolve(fallback))
      .finally(() => clearTimeout(timer));
  });
}

async function statusOf(core: Core, recorder: Recorder): Promise<NodeStatus> {
  const { cluster, connections, log, hub } = core;
  const totals = { behind: 0, bytesIn: 0, bytesOut: 0 };
  for (const connection of connections.all()) {
    if (lagOf(connection, hub.position) > 0) totals.behind++;
    totals.bytesIn += connection.link.bytesIn;
    totals.bytesOut += connection.link.bytesOut;
  }
  return {
    ...cluster.node,
    ...totals,
    state: !log.store.healthy ? "no_store" : connections.accepting ? "ready" : "draining",
    runtime: `Node.js ${process.versions.node}`,
    canReload: core.reloadRules !== undefined,
    canRestartWorkers: cluster.restartWorkers !== undefined,
    sample: await recorder.current(),
  };
}

function mergeReports(answers: readonly { node: string; reports: readonly Report[] }[]): NodeReport[] {
  const merged = new Map<string, NodeReport>();
  const rank = ({ state }: Report) => REPORT_PRECEDENCE.indexOf(state);
  for (const { node, reports } of answers) {
    // Two webhooks may share a name, and are told apart by their order.
    const seen = new Map<string, number>();
    for (const report of reports) {
      const name = `${report.kind} ${report.name}`;
      seen.set(name, (seen.get(name) ?? 0) + 1);
      const key = `${seen.get(name)} ${name}`;
      const rival = merged.get(key);
      if (!rival || rank(report) < rank(rival)) merged.set(key, { ...report, node });
    }
  }
  return [...merged.values()];
}

function combineOverTime(samples: readonly Sample[][]): Sample[] {
  const slots = new Map<number, Sample[]>();
  for (const ofNode of samples) {
    const bySlot = new Map(ofNode.map((sample) => [Math.round(sample.time / SAMPLE_MS) * SAMPLE_MS, sample]));
    for (const [slot, sample] of bySlot) slots.set(slot, [...(slots.get(slot) ?? []), sample]);
  }
  return [...slots].sort(([a], [b]) => a - b).map(([slot, together]) => combine(slot, together));
}

const byPlace = (a: NodeStatus, b: NodeStatus) =>
  a.host.localeCompare(b.host) || (a.worker ?? 0) - (b.worker ?? 0) || a.startedAt - b.startedAt;

export const overviewFeed = (read: () => Promise<Overview>): Feed => ({ interval: 1000, read });

/** Returns what reads the overview, for the feed to share. */
export function serveOverview(core: Core, recorder: Recorder): () => Promise<Overview> {
  const { api, cluster, config } = core;
  const status = question(core, "status", async () => ({
    status: await statusOf(core, recorder),
    reports: (await Promise.all(core.reporters.map((report) => orElse(report, [])))).flat(),
  }));
  const past = question(core, "samples", () => recorder.past);

  async function readOverview(): Promise<Overview> {
    const [answers, leased] = await Promise.all([status.askAll(), orElse(() => cluster.nodes(), [])]);
    const answering = answers.map(({ answer }) => answer.status);
    const silent = leased.filter(({ id }) => !answering.some((node) => node.id === id));
    const samples = answering.flatMap((node) => node.sample ?? []);
    return {
      sample: combine(Date.now(), samples),
      nodes: [...answering, ...silent.map((node): NodeStatus => ({ ...node, state: "silent" }))].sort(byPlace),
      reports: mergeReports(answers.map(({ node, answer }) => ({ node, reports: answer.reports }))),
      store: config.store ? "postgres" : "sqlite",
      messenger: config.messenger !== undefined,
    };
  }

  api.route(
    {
      ...adminRoute,
      method: "GET",
      path: "/v1/admin/overview",
      summary: "The cluster now: its load, its nodes, and the health of sources, webhooks and the certificate",
      description: "Subscribers of `@admin.overview` get the same object once a second.",
      reply: overviewShape,
    },
    readOverview,
  );

  api.route(
    {
      ...adminRoute,
      method: "GET",
      path: "/v1/admin/samples",
      summary: "The cluster's load over the last hour, every 10 seconds",
      description: "Each node keeps its own part in memory, so a restart forgets it.",
      reply: z.object({ samples: z.array(sampleShape) }),
    },
    async () => ({ samples: combineOverTime((await past.askAll()).map(({ answer }) => answer)) }),
  );

  return readOverview;
}
