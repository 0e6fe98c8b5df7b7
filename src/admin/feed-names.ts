// The channels that carry live views of the server. The console imports this too.
import type { TraceEvent } from "../observe/trace.js";

export const FEED_PREFIX = "@admin.";
export const OVERVIEW_FEED = `${FEED_PREFIX}overview`;
const TRACE_FEED = `${FEED_PREFIX}trace`;

export type TraceType = TraceEvent["type"];

export const TRACE_TYPES: readonly TraceType[] = [
  "connect",
  "disconnect",
  "subscribe",
  "unsubscribe",
  "publish",
  "refusal",
];

export interface TraceFilter {
  readonly types: readonly TraceType[];
  readonly search: string;
}

export interface TracedEvent extends TraceEvent {
  readonly time: number;
  readonly node: string;
}

/** The payload of a message on a trace feed. */
export interface TraceBatch {
  readonly events: TracedEvent[];
  /** Events that passed the filter, but came too fast to be sent. */
  readonly skipped: number;
}

/** The filter is part of the name, so it is applied where events happen, and holds again after a reconnect. */
export function traceFeed({ types, search }: TraceFilter): string {
  const escaped = search.replace(/[%&+*\p{Cc}]/gu, (each) => (each === "*" ? "%2A" : encodeURIComponent(each)));
  return `${TRACE_FEED}?type=${types.join(",")}&search=${escaped}`;
}

/** Undefined if `name` is not a trace feed's. */
export function readTraceFeed(name: string): TraceFilter | undefined {
  if (name !== TRACE_FEED && !name.startsWith(`${TRACE_FEED}?`)) return undefined;
  const query = new URLSearchParams(name.slice(TRACE_FEED.length));
  const named = query.get("type")?.split(",");
  return { types: TRACE_TYPES.filter((type) => named?.includes(type) ?? true), search: query.get("search") ?? "" };
}
