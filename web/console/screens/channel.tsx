import type { ChannelDetail } from "../../../src/admin/shapes.js";
import type { Receipt } from "../../../src/wire/protocol.js";
import { useConsole } from "../context.js";
import { count, NONE } from "../format.js";
import { useResource } from "../hooks.js";
import { path, withQuery } from "../http.js";
import { href, type Query } from "../route.js";
import { Field, Form, type Values } from "../ui/forms.js";
import { Card, Empty, ErrorNote, Facts, Heading, Tabs } from "../ui/parts.js";
import { Table } from "../ui/table.js";
import { subscriberColumns, useConnections } from "./connections.js";
import { History, LiveTail, Payload } from "./messages.js";

/** The type under which the server takes a body as JSON if it parses, and else as text. */
const JSON_OR_TEXT = "application/x-www-form-urlencoded";

function Publish({ channel }: { channel: string }) {
  const { session, announce } = useConsole();
  async function publish(values: Values) {
    const route = withQuery(path`/v1/channels/${channel}/messages`, { event: values("event").trim() });
    const { offset } = await session.call<Receipt>("POST", route, new Blob([values("data")], { type: JSON_OR_TEXT }));
    announce(offset === undefined ? "Published, and not stored." : `Published at offset ${count(offset)}.`);
  }
  return (
    <Card title="Publish">
      {channel.startsWith("@") ? (
        <Empty title="This channel is the server's own">Nobody publishes to it directly.</Empty>
      ) : (
        <Form submit="Publish" onSubmit={publish}>
          <Field label="Event" name="event" placeholder="Optional" />
          <Field
            label="Data"
            name="data"
            lines={5}
            placeholder={'{"text": "Hello"}'}
            hint="JSON if it parses, or else text."
            required
          />
        </Form>
      )}
    </Card>
  );
}

function Subscribers({ channel }: { channel: string }) {
  const page = useConnections({ channel });
  return (
    <Card>
      <Table
        label="Subscribers"
        source={page}
        columns={subscriberColumns}
        rows={page.value?.connections}
        keyOf={({ id }) => id}
        empty={
          <Empty title="Nobody is subscribed">No open connection hears this channel, by name or by pattern.</Empty>
        }
      />
    </Card>
  );
}

function Presence({ detail }: { detail: ChannelDetail | undefined }) {
  const isPartial = detail && detail.members > detail.presence.length;
  return (
    <Card tools={isPartial && <span class="tally">The first 100 of {count(detail.members)}</span>}>
      <Table
        label="Members"
        columns={[
          { title: "User", cell: ({ user }) => <a href={href("connections", { search: user })}>{user}</a> },
          { title: "Info", kind: "wide", cell: ({ info }) => <Payload json={JSON.stringify(info) ?? NONE} /> },
        ]}
        rows={detail?.presence}
        keyOf={(_member, index) => index}
        empty={
          <Empty title="Nobody is present">
            {detail?.rule?.presence
              ? "Users appear here when they subscribe by name."
              : "No rule turns presence on for this channel."}
          </Empty>
        }
      />
    </Card>
  );
}

const tabs = { tail: "Live tail", history: "History", subscribers: "Subscribers", presence: "Presence" };

export function Channel({ name, query }: { name: string; query: Query }) {
  const { value: detail, error, reload } = useResource<ChannelDetail>(path`/v1/admin/channels/${name}`);
  const { tab = "tail" } = query;
  const history = detail?.rule?.history;
  const figure = (value: number | undefined) => (value === undefined ? NONE : count(value));
  return (
    <>
      <Heading title={name} under={["Channels", href("channels")]}>
        <a class="button" href={href("debugger", { tab: "access", channel: name })}>
          Check access
        </a>
        <a class="button" href={href("debugger", { search: name })}>
          Watch in the debugger
        </a>
      </Heading>
      <ErrorNote error={error} retry={reload} />
      <Card>
        <Facts
          large
          of={{
            Subscribers: figure(detail?.subscribers),
            "By pattern": figure(detail?.patternSubscribers),
            Present: figure(detail?.members),
            "Last offset": figure(detail?.lastOffset),
            Rule: detail?.rule?.match ?? NONE,
            "Kept for": history ? history.maxAge : history === false ? "Not stored" : undefined,
            "Kept at most": history && history.maxMessages > 0 ? count(history.maxMessages) : undefined,
          }}
        />
      </Card>
      <Tabs screen="channels" query={query} labels={tabs} />
      <div class="split reversed">
        <Publish channel={name} />
        {tab === "tail" && <LiveTail channel={name} />}
        {tab === "history" && <History channel={name} />}
        {tab === "subscribers" && <Subscribers channel={name} />}
        {tab === "presence" && <Presence detail={detail} />}
      </div>
    </>
  );
}
