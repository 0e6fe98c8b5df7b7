import type { ConnectionInfo } from "../../../src/admin/shapes.js";
import { useConsole } from "../context.js";
import { bytes, count, deviceName, millis, NONE, plural, span } from "../format.js";
import { usePages } from "../hooks.js";
import { withQuery } from "../http.js";
import { href, type Query } from "../route.js";
import { Picker, Search } from "../ui/forms.js";
import { Card, Empty, Heading, Stacked, Tabs } from "../ui/parts.js";
import { type Column, Table } from "../ui/table.js";
import { Connection, Disconnect, Lag, whoIs } from "./connection.js";

interface ConnectionPage {
  total: number;
  connections: ConnectionInfo[];
  next?: string;
}

export const useConnections = (query: Query) =>
  usePages<ConnectionPage>(withQuery("/v1/admin/connections", { ...query, limit: 50 }), "after", (page) => page.next);

const who: Column<ConnectionInfo> = {
  title: "User",
  cell: (connection) => (
    <Stacked under={<span class="code">{connection.id}</span>}>
      <a href={href("connections", { id: connection.id })}>{whoIs(connection)}</a>
    </Stacked>
  ),
};

const device: Column<ConnectionInfo> = {
  title: "Device",
  cell: ({ userAgent, address }) => <Stacked under={address}>{deviceName(userAgent)}</Stacked>,
};

const protocol: Column<ConnectionInfo> = {
  title: "Protocol",
  cell: ({ protocol, transport }) => <Stacked under={transport}>{protocol}</Stacked>,
};

const traffic: Column<ConnectionInfo> = {
  title: "Bytes",
  kind: "number",
  cell: ({ bytesIn, bytesOut }) => <Stacked under={`${bytes(bytesIn)} in`}>{bytes(bytesOut)} out</Stacked>,
};

const lag: Column<ConnectionInfo> = { title: "Behind", cell: ({ behind }) => <Lag behind={behind} /> };

const subscriptions: Column<ConnectionInfo> = {
  title: "Subscriptions",
  cell: ({ subscriptions: [first], subscriptionCount }) => (
    <Stacked under={subscriptionCount > 1 && `and ${count(subscriptionCount - 1)} more`}>
      <span class="code">{first?.name ?? NONE}</span>
    </Stacked>
  ),
};

export const subscriberColumns = [who, device, protocol, lag];

const openColumns = (now: number, reload: () => void): Column<ConnectionInfo>[] => [
  who,
  device,
  protocol,
  subscriptions,
  lag,
  traffic,
  {
    title: "Age",
    kind: "number",
    cell: ({ openedAt, connectMs = 0, authenticateMs }) => (
      <Stacked under={authenticateMs === undefined ? "signing in" : `ready in ${millis(connectMs + authenticateMs)}`}>
        {span(now - openedAt)}
      </Stacked>
    ),
  },
  { title: "Actions", kind: "controls", cell: (each) => <Disconnect connection={each} look="small" onDone={reload} /> },
];

const closedColumns = (now: number): Column<ConnectionInfo>[] => [
  who,
  device,
  protocol,
  traffic,
  {
    title: "Closed",
    kind: "number",
    cell: ({ openedAt, closedAt = now }) => (
      <Stacked under={`after ${span(closedAt - openedAt)}`}>{span(now - closedAt)} ago</Stacked>
    ),
  },
  { title: "Reason", kind: "wide", cell: ({ reason }) => reason },
];

const sorts = { newest: "Newest first", behind: "Furthest behind", bytes: "Most bytes" };

function ConnectionList({ query, closed }: { query: Query; closed: boolean }) {
  const now = useConsole().overview.sample.time;
  const { search, sort = "newest" } = query;
  const page = useConnections({ state: closed ? "closed" : "open", search, sort });
  const tools = (
    <>
      <Search label="Search by user, address or protocol" value={search} />
      <Picker label="Order" name="sort" value={sort} options={sorts} />
      <span class="tally">{page.value && plural(page.value.total, "connection")}</span>
    </>
  );
  return (
    <Card tools={tools}>
      <Table
        label="Connections"
        source={page}
        columns={closed ? closedColumns(now) : openColumns(now, page.reload)}
        rows={page.value?.connections}
        keyOf={({ id }) => id}
        empty={
          <Empty title={search ? "No connection matches" : closed ? "None have closed" : "Nobody is connected"}>
            {closed ? "Each node remembers its last 1,000." : "One that has left is under Recently closed."}
          </Empty>
        }
      />
    </Card>
  );
}

export function Connections({ query }: { query: Query }) {
  if (query.id) return <Connection id={query.id} />;
  return (
    <>
      <Heading title="Connections" />
      <Tabs screen="connections" query={query} labels={{ open: "Open", closed: "Recently closed" }} />
      <ConnectionList key={query.tab} query={query} closed={query.tab === "closed"} />
    </>
  );
}
