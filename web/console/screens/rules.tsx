import type { RuleInfo } from "../../../src/admin/shapes.js";
import { count, NONE } from "../format.js";
import { Badge, Empty, type Tone } from "../ui/parts.js";
import { type Column, Table } from "../ui/table.js";

function retentionOf({ history }: RuleInfo): string {
  if (!history) return "Not stored";
  return history.maxMessages > 0 ? `${history.maxAge}, last ${count(history.maxMessages)}` : history.maxAge;
}

const audienceTones: Record<string, Tone> = { anyone: "warn", users: "info" };

const Audience = ({ is }: { is: string }) => <Badge tone={audienceTones[is]}>{is}</Badge>;

const columns: readonly Column<RuleInfo>[] = [
  { title: "Rule", kind: "number", cell: ({ index }) => index + 1 },
  { title: "Matches", kind: "wide", cell: ({ match }) => <span class="code">{match}</span> },
  { title: "Subscribe", cell: ({ subscribe }) => <Audience is={subscribe} /> },
  { title: "Publish", cell: ({ publish }) => <Audience is={publish} /> },
  { title: "Presence", cell: ({ presence }) => (presence ? "On" : NONE) },
  { title: "History", cell: retentionOf },
];

export const RuleTable = ({ rules }: { rules: readonly RuleInfo[] | undefined }) => (
  <Table
    label="Channel rules"
    columns={columns}
    rows={rules}
    keyOf={({ index }) => index}
    empty={<Empty title="No rules">Every channel needs a token that grants it.</Empty>}
  />
);
