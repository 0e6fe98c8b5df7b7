import type { ConnectionInfo } from "../../../src/admin/shapes.js";
import { useConsole } from "../context.js";
import { bytes, count, dateTime, deviceName, millis, plural } from "../format.js";
import { useResource } from "../hooks.js";
import { path, withQuery } from "../http.js";
import { href } from "../route.js";
import { Ask, Tick } from "../ui/forms.js";
import { Badge, Card, ChannelLink, Empty, ErrorNote, Facts, Heading } from "../ui/parts.js";
import { Table } from "../ui/table.js";

export const whoIs = ({ user, apiKey }: ConnectionInfo): string => user ?? (apiKey ? "API key" : "Anonymous");

export const Lag = ({ behind }: { behind: number }) =>
  behind > 0 ? <Badge tone="warn">{count(behind)} behind</Badge> : <Badge tone="good">Up to date</Badge>;

export function Disconnect({
  connection,
  look,
  onDone,
}: {
  connection: ConnectionInfo;
  look?: "small";
  onDone(): void;
}) {
  const { session } = useConsole();
  return (
    <Ask
      label="Disconnect"
      look={look}
      title={`Disconnect ${whoIs(connection)}?`}
      onSubmit={async (values) => {
        const reconnect = values("reconnect") && "true";
        await session.call("DELETE", withQuery(path`/v1/admin/connections/${connection.id}`, { reconnect }));
        onDone();
        return "The connection is closed.";
      }}
    >
      <p>This closes one connection. Its credential stays valid.</p>
      <Tick name="reconnect" label="Tell the client to reconnect" />
    </Ask>
  );
}

function Revoke({ user, onDone }: { user: string; onDone(): void }) {
  const { session } = useConsole();
  return (
    <Ask
      label="Revoke"
      danger
      title={`Revoke ${user}?`}
      onSubmit={async () => {
        await session.call("POST", "/v1/revocations", { user });
        onDone();
        return `${user} is revoked.`;
      }}
    >
      <p>This ends all their connections, on every node, and refuses every token that they were given until now.</p>
    </Ask>
  );
}

function Details({ connection }: { connection: ConnectionInfo }) {
  const { userAgent, expiresAt, closedAt, subscriptions, subscriptionCount } = connection;
  return (
    <>
      {closedAt !== undefined && (
        <p class="note warn">
          Closed on {dateTime(closedAt)}. {connection.reason}
        </p>
      )}
      <Card>
        <Facts
          large
          of={{
            "Time to connect": millis(connection.connectMs),
            "To authenticate": millis(connection.authenticateMs),
            "To catch up": millis(connection.catchUpMs),
            Received: bytes(connection.bytesIn),
            Sent: bytes(connection.bytesOut),
            "Waiting to be sent": bytes(connection.unsentBytes),
          }}
        />
      </Card>
      <div class="split">
        <Card title="Subscriptions" tools={<span class="tally">{plural(subscriptionCount, "subscription")}</span>}>
          <Table
            label="Subscriptions"
            columns={[
              { title: "Channel", kind: "wide", cell: ({ name }) => <ChannelLink name={name} /> },
              { title: "Behind", cell: ({ behind }) => <Lag behind={behind} /> },
            ]}
            rows={subscriptions}
            keyOf={(_subscription, index) => index}
            empty={<Empty title="No subscriptions">If it asked for one, the debugger shows why it was refused.</Empty>}
          />
        </Card>
        <Card title="Client">
          <Facts
            of={{
              Connection: <span class="code">{connection.id}</span>,
              Node: <span class="code">{connection.node}</span>,
              Protocol: connection.protocol,
              Transport: connection.transport,
              Address: connection.address,
              Device: deviceName(userAgent),
              "Device id": connection.device,
              Opened: dateTime(connection.openedAt),
              "Token expires": expiresAt === undefined ? undefined : dateTime(expiresAt),
              "User agent": userAgent,
            }}
          />
        </Card>
      </div>
    </>
  );
}

export function Connection({ id }: { id: string }) {
  const { value: connection, error, reload } = useResource<ConnectionInfo>(path`/v1/admin/connections/${id}`);
  const isOpen = connection && connection.closedAt === undefined;
  return (
    <>
      <Heading title={connection ? whoIs(connection) : id} under={["Connections", href("connections")]}>
        {isOpen && (
          <a class="button" href={href("debugger", { search: id })}>
            Watch in the debugger
          </a>
        )}
        {isOpen && <Disconnect connection={connection} onDone={reload} />}
        {connection?.user !== undefined && <Revoke user={connection.user} onDone={reload} />}
      </Heading>
      <ErrorNote error={error} retry={reload} />
      {connection && <Details connection={connection} />}
    </>
  );
}
