import type { User } from "../../../../src/client/messenger/types.js";
import { useConsole } from "../../context.js";
import { dateTime } from "../../format.js";
import { useResource } from "../../hooks.js";
import { path } from "../../http.js";
import { href, type Query } from "../../route.js";
import { Ask, Field, Search, Tick, type Values } from "../../ui/forms.js";
import { Badge, Card, Empty, Stacked } from "../../ui/parts.js";
import { type Column, Table } from "../../ui/table.js";
import { useList } from "./list.js";

function AddUser({ onDone }: { onDone(): void }) {
  const { session } = useConsole();
  async function add(values: Values) {
    const id = values("user").trim();
    await session.call("POST", "/v1/users", {
      id,
      name: values("fullName").trim() || id,
      password: values("password"),
      admin: values("admin") !== "",
      temporary: values("temporary") !== "",
    });
    onDone();
    return `${id} can sign in now.`;
  }
  return (
    <Ask label="Add user" look="primary" title="Add a user" onSubmit={add}>
      <Field label="Id" name="user" hint="What they sign in with. It cannot be changed." required />
      <Field label="Name" name="fullName" />
      <Field label="Password" name="password" autocomplete="new-password" secret required />
      <Tick label="They must replace the password when they first sign in" name="temporary" />
      <Tick label="Admin: can use this console" name="admin" />
    </Ask>
  );
}

function EditUser({ user, onDone }: { user: User; onDone(): void }) {
  const { session } = useConsole();
  const route = path`/v1/users/${user.id}`;
  async function save(values: Values) {
    // Only what differs, since a change of rights or password signs the user out.
    const changed = <Value,>(value: Value, was: Value) => (value === was ? undefined : value);
    const password = changed(values("password"), "");
    const change = {
      name: changed(values("fullName").trim(), user.name),
      admin: changed(values("admin") !== "", user.admin),
      disabled: changed(values("disabled") !== "", user.disabled),
      password,
      temporary: password === undefined ? undefined : values("temporary") !== "",
    };
    if (values("unlock")) await session.call("DELETE", `${route}/lockout`);
    if (Object.values(change).some((value) => value !== undefined)) await session.call("PATCH", route, change);
    onDone();
    return `${user.id} is saved.`;
  }
  return (
    <Ask label="Edit" look="small" title={`Edit ${user.id}`} submit="Save" onSubmit={save}>
      <Field label="Name" name="fullName" defaultValue={user.name} required />
      <Field
        label="New password"
        name="password"
        autocomplete="new-password"
        hint="Leave it empty to keep theirs."
        secret
      />
      <Tick label="They must replace the new password" name="temporary" ticked />
      <Tick label="Admin: can use this console" name="admin" ticked={user.admin} />
      <Tick label="Disabled: cannot sign in" name="disabled" ticked={user.disabled} />
      <Tick label="Lift a lockout after failed sign-ins" name="unlock" />
    </Ask>
  );
}

export function Users({ query: { search } }: { query: Query }) {
  const list = useList<User>("/v1/users", "users", "after", { search });
  const online = new Set(useResource<{ users: string[] }>("/v1/online").value?.users);
  const { reload } = list.source;
  const columns: Column<User>[] = [
    { title: "User", cell: ({ id, name }) => <Stacked under={id}>{name}</Stacked> },
    {
      title: "State",
      cell: ({ id, disabled }) => (
        <Badge tone={disabled ? "bad" : online.has(id) ? "good" : "plain"} dot>
          {disabled ? "Disabled" : online.has(id) ? "Online" : "Offline"}
        </Badge>
      ),
    },
    { title: "Role", cell: ({ admin }) => (admin ? <Badge tone="violet">Admin</Badge> : "User") },
    { title: "Created", cell: ({ createdAt }) => dateTime(createdAt) },
    {
      title: "Actions",
      kind: "controls",
      cell: (user) => (
        <>
          <a class="button small" href={href("messenger", { tab: "devices", search: user.id })}>
            Devices
          </a>
          <EditUser user={user} onDone={reload} />
        </>
      ),
    },
  ];
  const tools = (
    <>
      <Search label="Search users" value={search} />
      <span class="tally" />
      <AddUser onDone={reload} />
    </>
  );
  return (
    <Card tools={tools}>
      <Table
        {...list}
        label="Users"
        columns={columns}
        empty={
          <Empty title={search ? "No user matches" : "No users yet"}>Nobody can sign in until you add them.</Empty>
        }
      />
    </Card>
  );
}
