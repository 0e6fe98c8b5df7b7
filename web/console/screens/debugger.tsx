import { useEffect, useState } from "preact/hooks";
import {
  TRACE_TYPES,
  type TraceBatch,
  type TracedEvent,
  type TraceType,
  traceFeed,
} from "../../../src/admin/feed-names.js";
import { useConsole } from "../context.js";
import { count, NONE, plural, preciseClock } from "../format.js";
import { type Row, useStream } from "../hooks.js";
import { href, type Query, refine } from "../route.js";
import { Search } from "../ui/forms.js";
import { Badge, Card, ChannelLink, Empty, ErrorNote, Heading, Tabs, type Tone } from "../ui/parts.js";
import { type Column, Table } from "../ui/table.js";
import { Explain } from "./explain.js";
import { PauseButton } from "./messages.js";

const FEED_ROWS = 150;
/** The filter is part of a channel's name, which has 255 bytes. */
const SEARCH_LENGTH = 60;

const tones: Record<TraceType, Tone> = {
  connect: "good",
  disconnect: "warn",
  subscribe: "info",
  unsubscribe: "plain",
  publish: "violet",
  refusal: "bad",
};

const columns: readonly Column<Row<TracedEvent>>[] = [
  { title: "Time", cell: ({ item }) => <span class="quiet">{preciseClock(item.time)}</span> },
  { title: "Event", cell: ({ item }) => <Badge tone={tones[item.type]}>{item.type}</Badge> },
  { title: "User", cell: ({ item }) => <div class="clip">{item.user ?? NONE}</div> },
  {
    title: "Connection",
    cell: ({ item: { connection } }) =>
      connection ? (
        <a class="code" href={href("connections", { id: connection })}>
          {connection}
        </a>
      ) : (
        NONE
      ),
  },
  {
    title: "Channel",
    cell: ({ item }) => <div class="clip">{item.channel ? <ChannelLink name={item.channel} /> : NONE}</div>,
  },
  {
    title: "Detail",
    kind: "wide",
    cell: ({ item: { detail, error } }) =>
      error ? (
        <>
          <span class="code bad-text">{error.code}</span> {error.message}
        </>
      ) : (
        detail
      ),
  },
];

function TypeFilter({ shown }: { shown: readonly TraceType[] }) {
  const toggle = (type: TraceType) =>
    refine({ hide: TRACE_TYPES.filter((each) => shown.includes(each) === (each === type)).join(",") });
  return (
    <fieldset class="chips" aria-label="Kinds of event">
      {TRACE_TYPES.map((type) => (
        <button
          key={type}
          type="button"
          class={`chip ${tones[type]}`}
          aria-pressed={shown.includes(type)}
          onClick={() => toggle(type)}
        >
          {type}
        </button>
      ))}
    </fieldset>
  );
}

function Feed({ query: { search = "", hide = "" } }: { query: Query }) {
  const { client } = useConsole();
  const { rows, total, add, clear } = useStream<TracedEvent>(FEED_ROWS);
  const [paused, setPaused] = useState(false);
  const [feed, setFeed] = useState<{ listening?: boolean; skipped: number; error?: string }>({ skipped: 0 });
  const types = TRACE_TYPES.filter((type) => !hide.split(",").includes(type));
  const name = traceFeed({ types, search: search.slice(0, SEARCH_LENGTH) });

  useEffect(clear, [name, clear]);

  useEffect(() => {
    if (paused) return;
    setFeed({ skipped: 0 });
    const subscription = client.subscribe(name, (message) => {
      const data = message.data as TraceBatch;
      for (const event of data.events) add(event);
      setFeed(({ skipped }) => ({ listening: true, skipped: skipped + data.skipped }));
    });
    subscription.on("error", ({ message }) => setFeed({ skipped: 0, error: message }));
    // A feed that was already running sends no first message.
    subscription.ready.then(
      () => setFeed((last) => ({ ...last, listening: true })),
      () => {},
    );
    return () => subscription.close();
  }, [client, name, paused, add]);

  const tools = (
    <>
      <Search label="Filter by user, channel or connection" value={search} maxLength={SEARCH_LENGTH} />
      <TypeFilter shown={types} />
      <span class="tally">{plural(total, "event")}</span>
      <PauseButton paused={paused} onChange={setPaused} />
      <button type="button" class="small" onClick={clear}>
        Clear
      </button>
    </>
  );
  return (
    <Card tools={tools}>
      <ErrorNote error={feed.error} />
      {feed.skipped > 0 && (
        <p class="note plain">{count(feed.skipped)} more came too fast to show. Narrow the filter to see every one.</p>
      )}
      <Table
        label="Events"
        columns={columns}
        rows={rows}
        keyOf={({ key }) => key}
        empty={
          <Empty title={paused ? "Paused" : feed.listening ? "Listening on every node" : "Connecting…"}>
            Connects, subscribes, publishes and refusals appear as they happen. Nothing is recorded while nobody
            watches.
          </Empty>
        }
      />
    </Card>
  );
}

export const Debugger = ({ query }: { query: Query }) => (
  <>
    <Heading title="Debugger" />
    <Tabs screen="debugger" query={query} labels={{ feed: "Live feed", access: "Check access" }} />
    {query.tab === "access" ? <Explain channel={query.channel} /> : <Feed query={query} />}
  </>
);
