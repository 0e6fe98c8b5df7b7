// Reading the log on a caller's behalf, without following it.
import type { Caller } from "../access/principal.js";
import type { Entry } from "../log/store.js";
import { TidewireError } from "../wire/errors.js";
import { MAX_MESSAGES, MAX_REQUEST_BYTES } from "../wire/protocol.js";
import type { Hub } from "./hub.js";
import type { Start } from "./sink.js";

/** What the envelope of a message may add to its payload, with the longest names escaped. */
export const envelopeBytes = ({ channel, event = "", user = "" }: Entry): number =>
  160 + 3 * (2 * channel.length + event.length + user.length);

export interface Range {
  /** Positions: from `after`, exclusive, to `through`, inclusive. By default, the whole log. */
  readonly after?: number | undefined;
  readonly through?: number | undefined;
  readonly limit: number;
  /** Takes the newest of the range instead of the oldest. */
  readonly backward?: boolean;
}

/** Every entry in a range that the caller may read, a slice at a time. Throws if a name is refused. */
export async function* scan(hub: Hub, caller: Caller, names: readonly string[], range: Range): AsyncIterable<Entry> {
  const keys = names.flatMap((name) => hub.access.checkRead(caller, name));
  await hub.log.store.sync();
  const { limit, backward = false } = range;
  let { after = 0, through = hub.position } = range;
  for (let more = true; more; ) {
    const query = { names: keys, after, through, limit, maxBytes: MAX_REQUEST_BYTES, backward };
    const slice = await hub.replays(() => hub.log.store.read(query));
    for (const entry of backward ? slice.entries.toReversed() : slice.entries) {
      if (hub.access.policy.mayRead(caller.principal, entry.channel)) yield entry;
    }
    more = slice.more;
    if (backward) through = slice.next;
    else after = slice.next;
  }
}

/** One page of a range, oldest first. `more` says that the range goes on in the direction of reading. */
export async function readRange(
  hub: Hub,
  caller: Caller,
  names: readonly string[],
  range: Range,
): Promise<{ entries: Entry[]; more: boolean }> {
  const entries: Entry[] = [];
  let bytes = 0;
  let more = false;
  for await (const entry of scan(hub, caller, names, { ...range, limit: range.limit + 1 })) {
    bytes += Buffer.byteLength(entry.data) + envelopeBytes(entry);
    more = entries.length === range.limit || (entries.length > 0 && bytes > MAX_REQUEST_BYTES);
    if (more) break;
    entries.push(entry);
  }
  return { entries: range.backward ? entries.reverse() : entries, more };
}

export interface Wanted {
  /** A cursor, or "start". It beats `last`. */
  readonly after?: string | undefined;
  readonly last?: number | undefined;
}

/** Where a subscription to `names` begins. With nothing wanted, that is now. */
export async function locate(hub: Hub, caller: Caller, names: readonly string[], wanted: Wanted): Promise<Start> {
  const { after, last = 0 } = wanted;
  if (after !== undefined && after !== "start") {
    const located = await hub.log.locate(after);
    if (located.is === "unknown") return { position: hub.position, gap: "unknown_cursor" };
    return located.is === "reset" ? { position: located.position, gap: "reset" } : located;
  }
  if (!Number.isSafeInteger(last) || last < 0) throw new TidewireError("bad_request", '"last" must be a whole number.');

  let position = hub.position;
  let remaining = after === "start" ? 1 : last;
  if (remaining === 0) return { position, stamp: hub.recent.stampBehind(position) };
  const range = { limit: Math.min(remaining, MAX_MESSAGES), backward: after === undefined };
  for await (const entry of scan(hub, caller, names, range)) {
    position = entry.position - 1;
    if (--remaining === 0) break;
  }
  return { position };
}
