// Entries of the log as PubNub's clients see them. Payloads are spliced in as text, and so keep their digits.
import type { Heard } from "../../hub/poll.js";
import type { Entry } from "../../log/store.js";

/** Kept with an entry as `meta.pubnub`. */
export interface Extras {
  /** What a publisher with no token called itself. It is never the entry's `user`. */
  readonly uuid?: string | undefined;
  /** PubNub's `meta`, as JSON on one line. */
  readonly meta?: string | undefined;
  readonly signal?: true | undefined;
}

export const REGION = 1;

export const extrasOf = (entry: Entry): Extras => entry.meta?.pubnub ?? {};

export const publisherOf = (entry: Entry): string | undefined => entry.user ?? extrasOf(entry).uuid;

/** A JSON object of `fields`, which has at least one, and of `raw`, whose values are JSON already. */
export function withRaw(fields: object, raw: Readonly<Record<string, string | undefined>>): string {
  let json = JSON.stringify(fields).slice(0, -1);
  for (const [name, value] of Object.entries(raw)) if (value !== undefined) json += `,"${name}":${value}`;
  return `${json}}`;
}

/** The fields of everything in a subscribe reply. `match` is the wildcard that delivered it. */
export const addressed = (channel: string, match: string | undefined, stamp: bigint) => ({
  a: "0",
  f: 0,
  c: channel,
  b: match,
  p: { t: String(stamp), r: REGION },
});

export function messageEnvelope({ entry, match }: Heard): string {
  const { meta, signal } = extrasOf(entry);
  const fields = {
    ...addressed(entry.channel, match, entry.stamp),
    e: signal && 1,
    i: publisherOf(entry),
    cmt: entry.event,
  };
  return withRaw(fields, { u: meta, d: entry.data });
}
