import { useEffect, useState } from "preact/hooks";
import { rawElements, rawMember } from "../../../src/wire/json.js";
import type { Message, Page } from "../../../src/wire/protocol.js";
import { useConsole } from "../context.js";
import { count, dateTime, NONE, plural, preciseClock } from "../format.js";
import { usePages, useStream } from "../hooks.js";
import { path } from "../http.js";
import { Badge, Card, Empty, ErrorNote, Stacked } from "../ui/parts.js";
import { type Column, Table } from "../ui/table.js";

const TAIL_ROWS = 100;
const PREVIEW_LENGTH = 160;

/** Its payload is shown as the text that was sent, so that no number is rounded. */
type Shown = Omit<Message, "data"> & { readonly raw: string };

/** A long one is laid out only when asked for: a megabyte of text in each of a hundred rows would stall the page. */
export function Payload({ json }: { json: string }) {
  const [whole, setWhole] = useState(false);
  const isLong = json.length > PREVIEW_LENGTH;
  return (
    <>
      <span class="code payload">{isLong && !whole ? `${json.slice(0, PREVIEW_LENGTH)}…` : json}</span>{" "}
      {isLong && (
        <button type="button" class="link" aria-expanded={whole} onClick={() => setWhole(!whole)}>
          {whole ? "Show less" : "Show all"}
        </button>
      )}
    </>
  );
}

function MessageTable({
  time,
  ...table
}: Omit<Parameters<typeof Table<Shown>>[0], "columns"> & { time(at: number): string }) {
  const columns: Column<Shown>[] = [
    { title: "Offset", kind: "number", cell: ({ offset }) => (offset === undefined ? NONE : count(offset)) },
    { title: "Time", cell: (message) => <span class="quiet">{time(message.time)}</span> },
    { title: "Event", cell: ({ event, user }) => <Stacked under={user && `by ${user}`}>{event ?? NONE}</Stacked> },
    {
      title: "Data",
      kind: "wide",
      cell: ({ raw, encoding }) => (
        <>
          {encoding && <Badge>{encoding}</Badge>} <Payload json={raw} />
        </>
      ),
    },
  ];
  return <Table {...table} columns={columns} />;
}

export function LiveTail({ channel }: { channel: string }) {
  const { client } = useConsole();
  const { rows, total, add, clear } = useStream<Shown>(TAIL_ROWS);
  const [paused, setPaused] = useState(false);
  const [error, setError] = useState<string>();

  useEffect(() => {
    if (paused) return;
    clear();
    setError(undefined);
    const tail = client.subscribe(channel, add, { last: 20 });
    tail.on("error", ({ message }) => setError(message));
    tail.on("gap", ({ reason }) => setError(`Some messages were missed (${reason}).`));
    tail.ready.catch(() => {});
    return () => tail.close();
  }, [client, channel, paused, add, clear]);

  const tools = (
    <>
      <PauseButton paused={paused} onChange={setPaused} />
      <span class="tally">
        {plural(total, "message")}
        {total > TAIL_ROWS && `, the newest ${TAIL_ROWS} shown`}
      </span>
    </>
  );
  return (
    <Card tools={tools}>
      <ErrorNote error={error} />
      <MessageTable
        label="Live messages"
        time={preciseClock}
        rows={rows.map(({ item }) => item)}
        keyOf={(_message, index) => rows[index]?.key ?? index}
        empty={!error && <Empty title="Waiting for messages">They appear here as they are published.</Empty>}
      />
    </Card>
  );
}

export const PauseButton = ({ paused, onChange }: { paused: boolean; onChange(paused: boolean): void }) => (
  <button type="button" class="small" onClick={() => onChange(!paused)}>
    {paused ? "Resume" : "Pause"}
  </button>
);

/** Newest first. */
function parsePage(text: string): { messages: Shown[]; more: boolean } {
  const { messages, more }: Page = JSON.parse(text);
  const payloads = rawElements(rawMember(text, "messages") ?? "[]").map((message) => rawMember(message, "data"));
  return { messages: messages.map((message, index) => ({ ...message, raw: payloads[index] ?? "" })).reverse(), more };
}

export function History({ channel }: { channel: string }) {
  const route = path`/v1/channels/${channel}/messages?limit=50`;
  const page = usePages(route, "before", ({ messages, more }) => more && messages.at(-1)?.cursor, {
    once: true,
    parse: parsePage,
  });
  const tools = (
    <>
      <button type="button" class="small" onClick={page.reload}>
        Refresh
      </button>
      <span class="tally">Newest first</span>
    </>
  );
  return (
    <Card tools={tools}>
      <MessageTable
        label="History"
        time={dateTime}
        source={page}
        rows={page.value?.messages}
        keyOf={({ offset }, index) => offset ?? index}
        empty={
          <Empty title="Nothing is stored">It has had no messages, they have expired, or its rule keeps none.</Empty>
        }
      />
    </Card>
  );
}
