import type { ChannelInfo } from "../../../src/admin/shapes.js";
import { count, NONE } from "../format.js";
import { usePages } from "../hooks.js";
import { withQuery } from "../http.js";
import { href, type Query } from "../route.js";
import { Search } from "../ui/forms.js";
import { Badge, Card, ChannelLink, Empty, Heading } from "../ui/parts.js";
import { type Column, Table } from "../ui/table.js";
import { Channel } from "./channel.js";

const columns: readonly Column<ChannelInfo>[] = [
  {
    title: "Channel",
    kind: "wide",
    cell: ({ name, rule }) => (
      <>
        <ChannelLink name={name} /> {name.endsWith("*") && <Badge tone="violet">pattern</Badge>}
        {rule?.history === false && <Badge>not stored</Badge>}
      </>
    ),
  },
  { title: "Rule", cell: ({ rule }) => <span class="code quiet">{rule?.match ?? NONE}</span> },
  { title: "Subscribers", kind: "number", cell: ({ subscribers }) => count(subscribers) },
  {
    title: "Present",
    kind: "number",
    cell: ({ rule, members }) => (rule?.presence || members ? count(members) : NONE),
  },
  { title: "Last offset", kind: "number", cell: ({ lastOffset }) => (lastOffset ? count(lastOffset) : NONE) },
];

function ChannelList({ search = "" }: { search: string | undefined }) {
  const isPrefix = search.endsWith("*") || search.startsWith("@");
  const filter = isPrefix ? { prefix: search.replace(/\*$/, "") } : { search };
  const route = withQuery("/v1/admin/channels", { ...filter, limit: 50 });
  const page = usePages<{ channels: ChannelInfo[]; next?: string }>(route, "after", ({ next }) => next);
  const tools = (
    <>
      <Search label="Search channels" value={search} />
      {search && !search.includes("*") && (
        <a class="button" href={href("channels", { id: search })}>
          Open this name
        </a>
      )}
      <span class="tally">
        End with <code>*</code> for a prefix. Start with <code>@</code> for the server's own.
      </span>
    </>
  );
  return (
    <Card tools={tools}>
      <Table
        label="Channels"
        source={page}
        columns={columns}
        rows={page.value?.channels}
        keyOf={({ name }) => name}
        empty={
          <Empty title={search ? `No channel matches${page.next ? " so far" : ""}` : "No channels yet"}>
            {page.next
              ? "Next searches further."
              : "A channel appears once it has a message or a subscriber. Type any name above to open it and publish."}
          </Empty>
        }
      />
    </Card>
  );
}

export function Channels({ query }: { query: Query }) {
  if (query.id) return <Channel name={query.id} query={query} />;
  return (
    <>
      <Heading title="Channels" />
      <ChannelList search={query.search} />
    </>
  );
}
