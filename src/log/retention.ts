import { isReserved } from "../wire/names.js";
import { ruleFor } from "../wire/rules.js";
import type { Entry, Query, Removal, Retention, Slice } from "./store.js";

const DAY = 86_400_000;

export const DEFAULT_RETENTION: Retention = { match: "*", maxAge: DAY, maxMessages: Number.POSITIVE_INFINITY };

export function retentionFor(rules: readonly Retention[], channel: string): Retention {
  return ruleFor(rules, channel) ?? DEFAULT_RETENTION;
}

/** When a channel whose last message was removed at `now` may be forgotten. The server's own never are. */
export function forgetAt(channel: string, now: number): number {
  return isReserved(channel) ? Number.POSITIVE_INFINITY : now + 30 * DAY;
}

/**
 * Of each channel's newest removed position, those that a slice which was read up to `next` must report.
 * One beyond a slice is left to the next; one beyond the whole range may still have taken messages from within it.
 */
export function removalsWithin(removed: ReadonlyMap<string, number>, query: Query, next: number): Removal[] {
  const [after, through] = query.backward ? [next, query.through] : [query.after, next];
  const removals: Removal[] = [];
  for (const [channel, newest] of removed) {
    const position = Math.min(newest, query.through);
    if (position > after && position <= through) removals.push({ channel, position });
  }
  return removals.sort((a, b) => a.position - b.position);
}

/** A slice's entries and removals, oldest first. */
export function inLogOrder({ entries, removals }: Slice): readonly (Entry | Removal)[] {
  return removals.length === 0 ? entries : [...entries, ...removals].sort((a, b) => a.position - b.position);
}

/** When a channel must next be swept, once a message stored at `time` has brought those it keeps to `count`. */
export function dueAfterAppend(due: number, count: number, time: number, { maxAge, maxMessages }: Retention): number {
  const next = count === 1 ? time + maxAge : due;
  return count > maxMessages ? Math.min(next, time) : next;
}
