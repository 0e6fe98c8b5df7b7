import type { ComponentType } from "preact";
import { useConsole } from "../../context.js";
import { bytes, count, NONE } from "../../format.js";
import { useResource } from "../../hooks.js";
import type { Query } from "../../route.js";
import { Card, Empty, Facts, Heading, Tabs } from "../../ui/parts.js";
import { Audit, Devices, Transfers } from "./records.js";
import { Room, Rooms } from "./rooms.js";
import { Users } from "./users.js";

const labels = { users: "Users", rooms: "Rooms", devices: "Devices", transfers: "File transfers", audit: "Audit log" };

const views = new Map<string | undefined, ComponentType<{ query: Query }>>([
  ["rooms", Rooms],
  ["devices", Devices],
  ["transfers", Transfers],
  ["audit", Audit],
]);

function Totals() {
  const { value } =
    useResource<Record<"users" | "devices" | "rooms" | "files" | "fileBytes", number>>("/v1/messenger/stats");
  return (
    <Card>
      <Facts
        large
        of={{
          Users: value ? count(value.users) : NONE,
          Rooms: value ? count(value.rooms) : NONE,
          Devices: value ? count(value.devices) : NONE,
          Files: value ? count(value.files) : NONE,
          "Size of files": value ? bytes(value.fileBytes) : NONE,
        }}
      />
    </Card>
  );
}

export function Messenger({ query }: { query: Query }) {
  const { overview } = useConsole();
  const View = views.get(query.tab) ?? Users;
  if (!overview.messenger) {
    return (
      <>
        <Heading title="Messenger" />
        <Card>
          <Empty title="The messenger is off">
            For users, rooms and files, add <code>{'"messenger": {}'}</code> to the configuration and restart.
          </Empty>
        </Card>
      </>
    );
  }
  if (query.id) return <Room id={query.id} />;
  return (
    <>
      <Heading title="Messenger" />
      <Totals />
      <Tabs screen="messenger" query={query} labels={labels} />
      <View query={query} />
    </>
  );
}
