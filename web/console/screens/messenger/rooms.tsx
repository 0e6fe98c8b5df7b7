import type { RoomMember, RoomSummary } from "../../../../src/client/messenger/types.js";
import { useConsole } from "../../context.js";
import { count, dateTime } from "../../format.js";
import { useResource } from "../../hooks.js";
import { type Method, path } from "../../http.js";
import { href } from "../../route.js";
import { Ask, Field, Tick, type Values } from "../../ui/forms.js";
import { Badge, Card, Empty, ErrorNote, Facts, Heading, Stacked } from "../../ui/parts.js";
import { type Column, Table } from "../../ui/table.js";
import { useList } from "./list.js";

const kindOf = ({ direct, archived }: RoomSummary) => (archived ? "Archived" : direct === null ? "Group" : "Direct");

const roomColumns: readonly Column<RoomSummary>[] = [
  {
    title: "Room",
    cell: ({ id, name, description }) => (
      <Stacked under={description}>
        <a href={href("messenger", { id })}>{name || id}</a>
      </Stacked>
    ),
  },
  { title: "Kind", cell: (room) => <Badge tone={room.archived ? "warn" : "plain"}>{kindOf(room)}</Badge> },
  { title: "Members", kind: "number", cell: ({ memberCount }) => count(memberCount) },
  { title: "Last offset", kind: "number", cell: ({ lastOffset }) => count(lastOffset) },
  { title: "Last active", kind: "number", cell: ({ activeAt }) => dateTime(activeAt) },
];

export function Rooms() {
  const { session } = useConsole();
  const list = useList<RoomSummary>("/v1/messenger/rooms", "rooms", "after");
  async function create(values: Values) {
    const members = values("members")
      .split(/[,\n]/)
      .map((id) => id.trim())
      .filter(Boolean);
    await session.call("POST", "/v1/rooms", { name: values("title").trim(), members });
    list.source.reload();
    return "The room is ready.";
  }
  const whoRuns = session.user === undefined ? "The first is its admin." : "You join it as its admin.";
  const tools = (
    <>
      <span class="tally" />
      <Ask label="Add room" look="primary" title="Add a room" onSubmit={create}>
        <Field label="Name" name="title" required />
        <Field label="Members" name="members" lines={3} hint={`User ids, separated by commas. ${whoRuns}`} required />
      </Ask>
    </>
  );
  return (
    <Card tools={tools}>
      <Table
        {...list}
        label="Rooms"
        columns={roomColumns}
        empty={<Empty title="No rooms yet">Users make their own, or you can add one.</Empty>}
      />
    </Card>
  );
}

export function Room({ id }: { id: string }) {
  const { session } = useConsole();
  const route = path`/v1/rooms/${id}`;
  const { value: room, error, reload } = useResource<RoomSummary & { members: RoomMember[] }>(route);
  const isGroup = room?.direct === null;

  async function change(method: Method, member: string | undefined, body?: object): Promise<string> {
    await session.call(method, member === undefined ? route : route + path`/members/${member}`, body);
    reload();
    return "The room is saved.";
  }
  const edit = (values: Values) =>
    change("PATCH", undefined, {
      name: values("title").trim(),
      description: values("description"),
      archived: values("archived") !== "",
    });
  const add = (values: Values) => change("PUT", values("user").trim(), { admin: values("admin") !== "" });

  const controls = ({ user, admin }: RoomMember) =>
    isGroup && (
      <>
        <Ask
          label={admin ? "Demote" : "Promote"}
          look="small"
          title={`${admin ? "Demote" : "Promote"} ${user}?`}
          onSubmit={() => change("PUT", user, { admin: !admin })}
        >
          <p>A room's admins change its details and its members.</p>
        </Ask>
        <Ask label="Remove" look="small" danger title={`Remove ${user}?`} onSubmit={() => change("DELETE", user)}>
          <p>They stop receiving this room's messages at once.</p>
        </Ask>
      </>
    );

  return (
    <>
      <Heading title={room?.name || id} under={["Rooms", href("messenger", { tab: "rooms" })]}>
        {isGroup && (
          <>
            <Ask label="Edit" title="Edit the room" submit="Save" onSubmit={edit}>
              <Field label="Name" name="title" defaultValue={room.name} required />
              <Field label="Description" name="description" defaultValue={room.description} lines={3} />
              <Tick label="Archived" name="archived" ticked={room.archived} />
            </Ask>
            <Ask label="Add member" look="primary" title="Add a member" onSubmit={add}>
              <Field label="User id" name="user" required />
              <Tick label="Admin of this room" name="admin" />
            </Ask>
          </>
        )}
      </Heading>
      <ErrorNote error={error} retry={reload} />
      {room && (
        <div class="split">
          <Card title="Members">
            <Table
              label="Members"
              columns={[
                { title: "User", cell: ({ user }) => user },
                { title: "Role", cell: ({ admin }) => (admin ? <Badge tone="violet">Admin</Badge> : "Member") },
                { title: "Actions", kind: "controls", cell: controls },
              ]}
              rows={room.members}
              keyOf={({ user }) => user}
              empty={<Empty title="No members">Everyone has left.</Empty>}
            />
          </Card>
          <Card title="Room">
            <Facts
              of={{
                Id: <span class="code">{room.id}</span>,
                Kind: kindOf(room),
                Description: room.description || undefined,
                "Last active": dateTime(room.activeAt),
              }}
            />
          </Card>
        </div>
      )}
    </>
  );
}
