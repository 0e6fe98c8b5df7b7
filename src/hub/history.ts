// Reading the log on a caller's behalf, without following it.
import { setImmediate } from "node:timers/promises";
import type { Caller } from "../access/principal.js";
import { inLogOrder } from "../log/retention.js";
import type { Entry, Removal, Slice } from "../log/store.js";
import { TidewireError } from "../wire/errors.js";
import { isPattern } from "../wire/names.js";
import { MAX_MESSAGES, MAX_REQUEST_BYTES } from "../wire/protocol.js";
import type { Hub } from "./hub.js";
import { Page } from "./page.js";
import type { Start } from "./sink.js";

/** A page that is this large does not wait for another turn to read, since many may be waiting at once. */
const MAX_WAITING_BYTES = 1024 * 1024;

export interface Range {
  /** Positions: from `after`, exclusive, to `through`, inclusive. By default, the whole log. */
  readonly after?: number | undefined;
  readonly through?: number | undefined;
  readonly limit: number;
  /** Takes the newest of the range instead of the oldest. */
  readonly backward?: boolean;
}

/** A range, a slice at a time, less what the caller may not read. Throws if a name is refused. */
async function* slices(hub: Hub, caller: Caller, names: readonly string[], range: Range): AsyncIterable<Slice> {
  const keys = names.flatMap((name) => hub.access.checkRead(caller, name));
  const mayRead = ({ channel }: Entry | Removal) => hub.access.policy.mayRead(caller.principal, channel);
  await hub.log.store.sync();
  const { limit, backward = false } = range;
  let { after = 0, through = hub.position } = range;
  for (let more = after < through; more; ) {
    const query = { names: keys, after, through, limit, maxBytes: MAX_REQUEST_BYTES, backward };
    // A turn later, or reads that the store answers back to back would keep the event loop from every socket.
    const slice = await hub.replays(() => setImmediate().then(() => hub.log.store.read(query)));
    yield { ...slice, entries: slice.entries.filter(mayRead), removals: slice.removals.filter(mayRead) };
    more = slice.more;
    if (backward) through = slice.next;
    else after = slice.next;
  }
}

/** Every entry in a range that the caller may read. Throws if a name is refused. */
export async function* scan(hub: Hub, caller: Caller, names: readonly string[], range: Range): AsyncIterable<Entry> {
  for await (const { entries } of slices(hub, caller, names, range))
    yield* range.backward ? entries.toReversed() : entries;
}

/**
 * Fills a page in the direction of reading, and returns whether the range goes on. Only reading forward finds gaps.
 * "new" leaves out those of the first slice, which come before anything that was read.
 */
export async function fillPage(
  page: Page,
  hub: Hub,
  caller: Caller,
  names: readonly string[],
  range: Range,
  gaps: "all" | "new" | "none",
): Promise<boolean> {
  const match = names.find(isPattern);
  let skipsGaps = gaps !== "all";
  for await (const slice of slices(hub, caller, names, { ...range, limit: range.limit + 1 })) {
    const items = range.backward ? slice.entries.toReversed() : skipsGaps ? slice.entries : inLogOrder(slice);
    skipsGaps = gaps === "none";
    for (const item of items) {
      if ("data" in item) page.add({ entry: item, match });
      else page.addGap({ ...item, match, reason: "expired" });
      if (page.full) return true;
    }
    if (slice.more && page.bytes > MAX_WAITING_BYTES) return true;
  }
  return false;
}

/** One page of a range, oldest first. `more` says that the range goes on in the direction of reading. */
export async function readRange(
  hub: Hub,
  caller: Caller,
  names: readonly string[],
  range: Range,
): Promise<{ entries: Entry[]; more: boolean }> {
  const page = new Page({ position: 0 }, range.limit);
  const more = await fillPage(page, hub, caller, names, range, "none");
  const entries = page.messages.map(({ entry }) => entry);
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
  return { position, fresh: true };
}
