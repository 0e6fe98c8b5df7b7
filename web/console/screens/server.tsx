import type { RuleInfo } from "../../../src/admin/shapes.js";
import { useConsole } from "../context.js";
import { plural } from "../format.js";
import { useAction, useResource } from "../hooks.js";
import { withQuery } from "../http.js";
import type { Query } from "../route.js";
import { Picker, Search } from "../ui/forms.js";
import { Card, Empty, ErrorNote, Heading, Tabs } from "../ui/parts.js";
import { Table } from "../ui/table.js";
import { LoadTests } from "./load-tests.js";
import { NodeControls } from "./nodes.js";
import { RuleTable } from "./rules.js";

const useSettings = (node: string | undefined) =>
  useResource<{ node: string; rules: RuleInfo[]; settings: object }>(withQuery("/v1/admin/settings", { node }));

/** One row for each value, under the path that leads to it. A list of plain values stays whole. */
function flatten(value: unknown, name = ""): [name: string, value: string][] {
  const inner = typeof value === "object" && value !== null ? Object.entries(value) : [];
  const isList = Array.isArray(value);
  if (inner.length === 0 || (isList && value.every((each) => typeof each !== "object")))
    return [[name, JSON.stringify(value)]];
  return inner.flatMap(([key, each]) => flatten(each, isList ? `${name}[${key}]` : name ? `${name}.${key}` : key));
}

function Rules() {
  const { session, overview, announce } = useConsole();
  const settings = useSettings(undefined);
  const { busy, error, run } = useAction();
  async function reload() {
    const { nodes } = await session.call<{ nodes: string[] }>("POST", "/v1/admin/reload");
    settings.reload();
    announce(`The rules were reloaded on ${plural(nodes.length, "node")}.`);
  }
  const tools = overview.nodes.some(({ canReload }) => canReload) ? (
    <>
      <span class="tally">The first match decides. Reloading drops no connection.</span>
      <button type="button" class="small" aria-disabled={busy} onClick={() => run(reload)}>
        Reload rules
      </button>
    </>
  ) : (
    <span class="tally">The first match decides. There is no file to reload them from.</span>
  );
  return (
    <Card title="Channel rules" tools={tools}>
      <ErrorNote error={error ?? settings.error} />
      <RuleTable rules={settings.value?.rules} />
    </Card>
  );
}

function Settings({ query: { node, search = "" } }: { query: Query }) {
  const { nodes } = useConsole().overview;
  const shown = (nodes.find(({ id }) => id === node) ?? nodes.find(({ state }) => state !== "silent"))?.id;
  const settings = useSettings(shown);
  const options = Object.fromEntries(nodes.map(({ id, host }) => [id, `${id} on ${host}`]));
  const tools = (
    <>
      <Search label="Search settings" value={search} />
      {nodes.length > 1 && <Picker label="Node" name="node" value={shown ?? ""} options={options} />}
      <span class="tally">Secrets are hidden. A duration that is a number is in milliseconds.</span>
    </>
  );
  return (
    <Card tools={tools}>
      <Table
        label="Settings"
        source={settings}
        columns={[
          { title: "Setting", cell: ([name]) => <span class="code">{name}</span> },
          { title: "Value", kind: "wide", cell: ([, value]) => <span class="code quiet">{value}</span> },
        ]}
        rows={
          settings.value &&
          flatten(settings.value.settings).filter(([name]) => name.toLowerCase().includes(search.toLowerCase()))
        }
        keyOf={([name]) => name}
        empty={<Empty title="No setting matches">A part that is turned off has none.</Empty>}
      />
    </Card>
  );
}

export function Server({ query }: { query: Query }) {
  const { tab = "operations" } = query;
  return (
    <>
      <Heading title="Server" />
      <Tabs
        screen="server"
        query={query}
        labels={{ operations: "Nodes and rules", settings: "Settings", tests: "Load tests" }}
      />
      {tab === "operations" && <NodeControls />}
      {tab === "operations" && <Rules />}
      {tab === "settings" && <Settings query={query} />}
      {tab === "tests" && <LoadTests selected={query.test} />}
    </>
  );
}
