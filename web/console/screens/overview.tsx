import type { NodeReport } from "../../../src/admin/shapes.js";
import { useConsole } from "../context.js";
import { bytes, compact, count, dateTime, millis, NONE, plural, span, words } from "../format.js";
import { expiryOf, problemsOf } from "../health.js";
import type { Query } from "../route.js";
import { Chart, type ChartSpec } from "../ui/chart.js";
import { Picker } from "../ui/forms.js";
import { Icon } from "../ui/icons.js";
import { Badge, Card, Empty, Facts, Heading, Stacked, type Tone } from "../ui/parts.js";
import { type Column, Table } from "../ui/table.js";
import { NodeLoads } from "./nodes.js";

const charts: readonly ChartSpec[] = [
  { title: "Connections", series: [{ field: "connections" }], format: count, axisFormat: compact, atLeast: 4 },
  {
    title: "Messages a second",
    series: [
      { field: "published", label: "in" },
      { field: "delivered", label: "out" },
    ],
    format: count,
    axisFormat: compact,
    atLeast: 4,
  },
  {
    title: "Commit latency",
    series: [
      { field: "commitMs", label: "mean" },
      { field: "commitP99Ms", label: "p99 at most" },
    ],
    format: millis,
    atLeast: 4,
  },
  { title: "Memory", series: [{ field: "memoryBytes" }], format: bytes, atLeast: 1e6 },
  { title: "CPU", series: [{ field: "cpu" }], format: (percent) => `${Math.round(percent)}%`, atLeast: 20 },
  { title: "Store size", series: [{ field: "storeBytes" }], format: bytes, atLeast: 1e5 },
];

const periods = { 2: "Last 2 minutes", 10: "Last 10 minutes", 60: "Last hour" };

const reportTones: Record<NodeReport["state"], Tone> = {
  ok: "good",
  starting: "warn",
  failing: "bad",
  standby: "plain",
};

const StateOf = ({ state }: NodeReport) => (
  <Badge tone={reportTones[state]} dot>
    {state === "ok" ? "Healthy" : state}
  </Badge>
);

const detailsOf = ({ details = {} }: NodeReport) =>
  Object.entries(details).map(([name, value]) => [words(name), typeof value === "number" ? count(value) : value]);

const reportColumns: readonly Column<NodeReport>[] = [
  { title: "Name", cell: ({ name, kind, node }) => <Stacked under={`${kind} on ${node}`}>{name}</Stacked> },
  { title: "State", cell: StateOf },
  { title: "Lag", kind: "number", cell: ({ lag }) => (lag === undefined ? NONE : count(lag)) },
  {
    title: "Details",
    kind: "wide",
    cell: (report) => (
      <>
        {report.error && <div class="bad-text">{report.error}</div>}
        <span class="quiet">
          {detailsOf(report)
            .map((pair) => pair.join(" "))
            .join(" · ")}
        </span>
      </>
    ),
  },
];

function Health() {
  const { overview } = useConsole();
  const problems = problemsOf(overview);
  if (problems.length > 0) {
    return problems.map(({ tone, text }) => (
      <p key={text} class={`note ${tone}`}>
        <Icon name="bad" />
        <span>{text}</span>
      </p>
    ));
  }
  return (
    <p class="note good">
      <Icon name="good" />
      <span>
        <strong>All is well.</strong> {plural(overview.nodes.length, "node")} ready, storing in{" "}
        {overview.store === "sqlite" ? "SQLite" : "PostgreSQL"}.
      </span>
    </p>
  );
}

export function OverviewScreen({ query }: { query: Query }) {
  const { overview, samples } = useConsole();
  const minutes = query.minutes && Object.hasOwn(periods, query.minutes) ? query.minutes : "2";
  const period = Number(minutes) * 60_000;
  // One sample from before the period, so that the line comes in from the edge.
  const visible = samples.slice(Math.max(0, samples.findIndex(({ time }) => time > overview.sample.time - period) - 1));
  const certificates = overview.reports.filter(({ kind }) => kind === "certificate");
  return (
    <>
      <Heading title="Overview">
        <Picker label="Period" name="minutes" value={minutes} options={periods} />
      </Heading>
      <Health />
      <div class="charts">
        {charts.map((spec) => (
          <Chart key={spec.title} spec={spec} samples={visible} span={period} />
        ))}
      </div>
      <NodeLoads />
      <div class="split">
        <Card title="Sources and webhooks">
          <Table
            label="Sources and webhooks"
            columns={reportColumns}
            rows={overview.reports.filter(({ kind }) => kind !== "certificate")}
            keyOf={(_report, index) => index}
            empty={
              <Empty title="None are configured">
                Set <code>sources</code> to read from a broker, or <code>webhooks</code> to pass messages on.
              </Empty>
            }
          />
        </Card>
        <Card title="Certificate">
          {certificates.map((report) => (
            <Facts
              key={report.name}
              of={{
                Name: report.name,
                State: StateOf(report),
                Issuer: report.details?.issuer,
                Expires: report.details && dateTime(expiryOf(report)),
                "Time left": report.details && span(expiryOf(report) - overview.sample.time),
                Error: report.error,
              }}
            />
          ))}
          {certificates.length === 0 && (
            <Empty title="No certificate">
              This server speaks plain HTTP. Set <code>tls</code>, or put a proxy in front.
            </Empty>
          )}
        </Card>
      </div>
    </>
  );
}
