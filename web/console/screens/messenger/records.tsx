import type { AuditRecord, Device, Transfer } from "../../../../src/client/messenger/types.js";
import { useConsole } from "../../context.js";
import { bytes, dateTime, deviceName, millis, NONE } from "../../format.js";
import { path } from "../../http.js";
import type { Query } from "../../route.js";
import { Ask, Search } from "../../ui/forms.js";
import { Badge, Card, Empty, Stacked } from "../../ui/parts.js";
import { type Column, Table } from "../../ui/table.js";
import { Payload } from "../messages.js";
import { useList } from "./list.js";

const BY_USER = "Filter by a user's exact id";

export function Devices({ query: { search } }: { query: Query }) {
  const { session } = useConsole();
  const list = useList<Device>("/v1/messenger/devices", "devices", "after", { user: search });
  async function signOut({ id, name }: Device) {
    await session.call("DELETE", path`/v1/devices/${id}`);
    list.source.reload();
    return `${name} is signed out.`;
  }
  const columns: Column<Device>[] = [
    {
      title: "Device",
      cell: ({ name, platform, version, userAgent }) => (
        <Stacked under={platform ? `${platform} ${version ?? ""}` : deviceName(userAgent)}>{name}</Stacked>
      ),
    },
    { title: "User", cell: ({ user, address }) => <Stacked under={address}>{user}</Stacked> },
    {
      title: "State",
      cell: ({ online, push }) => (
        <>
          <Badge tone={online ? "good" : "plain"} dot>
            {online ? "Online" : "Offline"}
          </Badge>{" "}
          {push && <Badge tone="info">Push</Badge>}
        </>
      ),
    },
    { title: "Last seen", cell: ({ lastSeenAt }) => dateTime(lastSeenAt) },
    {
      title: "Actions",
      kind: "controls",
      cell: (device) => (
        <Ask label="Sign out" look="small" title={`Sign out ${device.name}?`} onSubmit={() => signOut(device)}>
          <p>{device.current ? "This is the device that you are using now." : "Its connections end at once."}</p>
        </Ask>
      ),
    },
  ];
  return (
    <Card tools={<Search label={BY_USER} value={search} />}>
      <Table
        {...list}
        label="Devices"
        columns={columns}
        empty={<Empty title="No devices">Each sign-in adds one.</Empty>}
      />
    </Card>
  );
}

const transferColumns: readonly Column<Transfer>[] = [
  { title: "Time", cell: ({ time }) => <span class="quiet">{dateTime(time)}</span> },
  {
    title: "Direction",
    cell: ({ direction }) => <Badge tone={direction === "upload" ? "violet" : "info"}>{direction}</Badge>,
  },
  { title: "File", kind: "wide", cell: ({ name }) => name },
  { title: "User", cell: ({ user }) => user ?? NONE },
  { title: "Size", kind: "number", cell: (transfer) => bytes(transfer.bytes) },
  { title: "Took", kind: "number", cell: ({ milliseconds }) => millis(milliseconds) },
  { title: "Speed", kind: "number", cell: ({ bytesPerSecond }) => `${bytes(bytesPerSecond)}/s` },
];

export function Transfers() {
  const list = useList<Transfer>("/v1/messenger/transfers", "transfers", "before");
  return (
    <Card>
      <Table
        {...list}
        label="File transfers"
        columns={transferColumns}
        empty={<Empty title="No transfers yet">Uploads and downloads appear here, with their size and speed.</Empty>}
      />
    </Card>
  );
}

const auditColumns: readonly Column<AuditRecord>[] = [
  { title: "Time", cell: ({ time }) => <span class="quiet">{dateTime(time)}</span> },
  { title: "Action", cell: ({ action }) => <Badge tone={/fail|lock/.test(action) ? "bad" : "plain"}>{action}</Badge> },
  { title: "By", cell: ({ user, address }) => <Stacked under={address}>{user ?? "API key"}</Stacked> },
  { title: "Target", cell: ({ target }) => <div class="clip code">{target ?? NONE}</div> },
  {
    title: "Details",
    kind: "wide",
    cell: ({ details }) => Object.keys(details).length > 0 && <Payload json={JSON.stringify(details)} />,
  },
];

export function Audit({ query: { search } }: { query: Query }) {
  const list = useList<AuditRecord>("/v1/messenger/audit", "records", "before", { user: search });
  return (
    <Card tools={<Search label={BY_USER} value={search} />}>
      <Table
        {...list}
        label="Audit log"
        columns={auditColumns}
        empty={<Empty title="No records">Sign-ins, and changes to users and rooms, are recorded here.</Empty>}
      />
    </Card>
  );
}
