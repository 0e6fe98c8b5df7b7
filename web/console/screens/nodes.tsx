import type { NodeStatus } from "../../../src/admin/shapes.js";
import { useConsole } from "../context.js";
import { bytes, count, NONE, plural, span } from "../format.js";
import { nodeStates } from "../health.js";
import { path } from "../http.js";
import { Ask, Choice } from "../ui/forms.js";
import { Badge, Card, Stacked } from "../ui/parts.js";
import { type Column, Table } from "../ui/table.js";

const figure = (title: string, read: (node: NodeStatus) => number | undefined, format = count): Column<NodeStatus> => ({
  title,
  kind: "number",
  cell: (node) => {
    const value = read(node);
    return value === undefined ? NONE : format(value);
  },
});

const identity = (now: number): Column<NodeStatus>[] => [
  {
    title: "Node",
    cell: ({ id, host, worker, pid }) => (
      <Stacked under={`${host} · pid ${pid}`}>
        <span class="code">{id}</span> {worker !== undefined && <Badge>worker {worker}</Badge>}
      </Stacked>
    ),
  },
  {
    title: "State",
    cell: ({ state }) => (
      <Badge tone={nodeStates[state].tone} dot>
        {nodeStates[state].label}
      </Badge>
    ),
  },
  { title: "Version", cell: ({ version, runtime }) => <Stacked under={runtime}>{version}</Stacked> },
  figure("Up for", ({ startedAt }) => now - startedAt, span),
  figure("Connections", ({ sample }) => sample?.connections),
];

const load = [
  figure("Behind", ({ behind }) => behind),
  figure("Received", ({ bytesIn }) => bytesIn, bytes),
  figure("Sent", ({ bytesOut }) => bytesOut, bytes),
  figure(
    "CPU",
    ({ sample }) => sample?.cpu,
    (percent) => `${Math.round(percent)}%`,
  ),
  figure("Memory", ({ sample }) => sample?.memoryBytes, bytes),
];

function Nodes({ extra }: { extra: readonly Column<NodeStatus>[] }) {
  const { nodes, sample } = useConsole().overview;
  return (
    <Card title="Nodes and workers">
      <Table label="Nodes" columns={[...identity(sample.time), ...extra]} rows={nodes} keyOf={({ id }) => id} />
    </Card>
  );
}

function Controls({ node }: { node: NodeStatus }) {
  const { session, overview } = useConsole();
  const route = path`/v1/admin/nodes/${node.id}`;
  const isLast = !overview.nodes.some(({ id, state }) => id !== node.id && state === "ready");
  return (
    <>
      {node.state === "draining" ? (
        <Ask
          key="resume"
          label="Resume"
          look="small"
          title={`Resume node ${node.id}?`}
          onSubmit={() => session.call("DELETE", `${route}/drain`).then(() => "The node takes connections again.")}
        >
          <p>It takes new connections again, and reports itself ready.</p>
        </Ask>
      ) : (
        <Ask
          key="drain"
          label="Drain"
          look="small"
          danger
          title={`Drain node ${node.id}?`}
          onSubmit={async (values) => {
            const body = { duration: values("duration") };
            const { connections } = await session.call<{ connections: number }>("POST", `${route}/drain`, body);
            return `Sending ${plural(connections, "connection")} away.`;
          }}
        >
          <p>It refuses new connections and tells its clients to reconnect. They resume from their cursors.</p>
          {isLast && <p class="note warn">No other node is ready, so nobody can connect until you resume this one.</p>}
          <Choice
            label="Spread over"
            name="duration"
            options={{ "10s": "10 seconds", "1m": "1 minute", "0s": "All at once" }}
          />
        </Ask>
      )}
      {node.canRestartWorkers && (
        <Ask
          label="Restart workers"
          look="small"
          title={`Restart the workers on ${node.host}?`}
          onSubmit={() => session.call("POST", `${route}/restart-workers`).then(() => "The workers are restarting.")}
        >
          <p>They are replaced one by one. Their clients reconnect, and resume from their cursors.</p>
        </Ask>
      )}
    </>
  );
}

export const NodeLoads = () => <Nodes extra={load} />;

export const NodeControls = () => (
  <Nodes extra={[{ title: "Actions", kind: "controls", cell: (node) => <Controls node={node} /> }]} />
);
