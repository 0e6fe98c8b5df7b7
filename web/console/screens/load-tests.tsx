import type { LoadTest } from "../../../src/admin/shapes.js";
import type { BenchResult, Latency, PresetName } from "../../../src/bench/result.js";
import { useConsole } from "../context.js";
import { compact, count, dateTime, millis, NONE } from "../format.js";
import { useResource } from "../hooks.js";
import { path } from "../http.js";
import { href, refine } from "../route.js";
import { Ask, Choice, Form, type Values } from "../ui/forms.js";
import { Badge, Card, Empty, ErrorNote, Facts, Stacked } from "../ui/parts.js";
import { type Column, Table } from "../ui/table.js";

const ROUTE = "/v1/admin/load-tests";

const presets: Record<PresetName, string> = {
  fanout: "Fan-out",
  rooms: "Rooms",
  devices: "A fleet of devices",
  messenger: "Messenger",
};
const durations = { "10s": "10 seconds", "2s": "2 seconds", "30s": "30 seconds", "2m": "2 minutes" };
const targets = { scratch: "A temporary server", self: "This server, with its users" };

function Outcome({ state, result }: LoadTest) {
  if (state === "running") return <Badge tone="info">Running</Badge>;
  if (!result) return <Badge tone="bad">Failed</Badge>;
  if (result.lost > 0) return <Badge tone="bad">{count(result.lost)} lost</Badge>;
  return result.failed > 0 ? (
    <Badge tone="warn">{count(result.failed)} refused</Badge>
  ) : (
    <Badge tone="good">None lost</Badge>
  );
}

function Histogram({ buckets }: { buckets: Latency["histogram"] }) {
  const tallest = Math.max(1, ...buckets.map((bucket) => bucket.count));
  return (
    <ol class="histogram" aria-label="Deliveries by latency">
      {buckets.map((bucket) => (
        <li key={bucket.upTo}>
          <span class="quiet">≤ {millis(bucket.upTo)}</span>
          <span class="bar" style={{ width: `${(bucket.count / tallest) * 100}%` }} />
          <span>{compact(bucket.count)}</span>
        </li>
      ))}
    </ol>
  );
}

const Result = ({ result }: { result: BenchResult }) => (
  <>
    <ErrorNote error={result.error} />
    <Facts
      large
      of={{
        "Sent a second": count(result.sentPerSecond),
        "Delivered a second": count(result.deliveredPerSecond),
        Median: millis(result.latency.p50),
        p99: millis(result.latency.p99),
        Slowest: millis(result.latency.max),
        Connections: count(result.connections),
        Lost: count(result.lost),
        Repeated: count(result.repeated),
        "Out of order": count(result.outOfOrder),
        Throttled: count(result.throttled),
      }}
    />
    <Histogram buckets={result.latency.histogram} />
  </>
);

function Shown({ test }: { test: LoadTest }) {
  const elapsed = useConsole().overview.sample.time - test.startedAt;
  return (
    <Card title={`${presets[test.preset]}, ${dateTime(test.startedAt)}`} tools={<Outcome {...test} />}>
      {test.state === "running" && (
        <Empty title="The test is running">
          <progress aria-label="Progress" max={test.durationMs} value={Math.min(elapsed, test.durationMs * 0.95)} />
        </Empty>
      )}
      <ErrorNote error={test.error} />
      {test.result && <Result result={test.result} />}
    </Card>
  );
}

function Forget({ test, onDone }: { test: LoadTest; onDone(): void }) {
  const { session } = useConsole();
  const verb = test.state === "running" ? "Stop" : "Delete";
  async function forget() {
    await session.call("DELETE", ROUTE + path`/${test.id}`);
    onDone();
    return "The test is gone.";
  }
  return (
    <Ask label={verb} look="small" title={`${verb} this test?`} onSubmit={forget}>
      <p>Its result is not kept.</p>
    </Ask>
  );
}

const columns: readonly Column<LoadTest>[] = [
  {
    title: "Test",
    cell: ({ id, preset, target, durationMs }) => (
      <Stacked under={`${millis(durationMs)} on ${target === "self" ? "this server" : "a temporary server"}`}>
        <a href={href("server", { tab: "tests", test: id })}>{presets[preset]}</a>
      </Stacked>
    ),
  },
  { title: "Started", cell: ({ startedAt }) => dateTime(startedAt) },
  { title: "Outcome", cell: Outcome },
  {
    title: "Delivered a second",
    kind: "number",
    cell: ({ result }) => (result ? count(result.deliveredPerSecond) : NONE),
  },
  { title: "Median", kind: "number", cell: ({ result }) => millis(result?.latency.p50) },
  { title: "p99", kind: "number", cell: ({ result }) => millis(result?.latency.p99) },
];

export function LoadTests({ selected }: { selected: string | undefined }) {
  const { session } = useConsole();
  const list = useResource<{ tests: LoadTest[] }>(ROUTE);
  const tests = list.value?.tests;
  const shown = tests?.find(({ id }) => id === selected) ?? tests?.[0];

  async function start(values: Values) {
    await session.call("POST", ROUTE, {
      preset: values("preset"),
      duration: values("duration"),
      target: values("target"),
    });
    refine({ test: undefined });
    list.reload();
  }

  return (
    <>
      <div class="split reversed">
        <Card title="New test">
          <Form submit="Run test" onSubmit={start}>
            <Choice label="Preset" name="preset" options={presets} />
            <Choice label="Duration" name="duration" options={durations} />
            <Choice label="Target" name="target" options={targets} />
            <small>Either way it runs on this server's machine, and competes for its CPU.</small>
          </Form>
        </Card>
        {shown ? (
          <Shown test={shown} />
        ) : (
          <Card>
            <Empty title="No results yet">Run a test to see throughput, latency, and whether anything was lost.</Empty>
          </Card>
        )}
      </div>
      <Card title="Kept results">
        <Table
          label="Load tests"
          source={list}
          columns={[
            ...columns,
            { title: "Actions", kind: "controls", cell: (test) => <Forget test={test} onDone={list.reload} /> },
          ]}
          rows={tests}
          keyOf={({ id }) => id}
          empty={<Empty title="Nothing is kept yet">The store keeps the last 50.</Empty>}
        />
      </Card>
    </>
  );
}
