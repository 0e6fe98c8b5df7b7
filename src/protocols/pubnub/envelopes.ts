// Entries of the log as PubNub's clients see them. Payloads are spliced in as text, and so keep their digits.
import type { Principal } from "../../access/principal.js";
import type { Heard } from "../../hub/poll.js";
import type { Entry } from "../../log/store.js";
import { claimant, uuidOf } from "./members.js";

/** Kept with an entry as `meta.pubnub`. */
export interface Extras {
  /** What the back end called itself, in a signed request. */
  readonly uuid?: string | undefined;
  /** What an anonymous publisher called itself, and whether a user of that id was on the channel's list. */
  readonly claim?: string | undefined;
  readonly contested?: true | undefined;
  /** PubNub's `meta`, as JSON on one line. */
  readonly meta?: string | undefined;
  readonly signal?: true | undefined;
}

export const REGION = 1;

export const extrasOf = (entry: Entry): Extras => entry.meta?.pubnub ?? {};

export function publisherOf(entry: Entry, reader: Principal): string | undefined {
  const { uuid, claim, contested } = extrasOf(entry);
  return entry.user ?? uuid ?? (claim && uuidOf(claimant(claim), reader, contested));
}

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

export function messageEnvelope({ entry, match }: Heard, reader: Principal): string {
  const { meta, signal } = extrasOf(entry);
  const fields = {
    ...addressed(entry.channel, match, entry.stamp),
    e: signal && 1,
    i: publisherOf(entry, reader),
    cmt: entry.event,
  };
  return withRaw(fields, { u: meta, d: entry.data });
}
