// Works out where a returning client stands, before it is told whether it has recovered.
import type { Principal } from "../../access/principal.js";
import type { Hub } from "../../hub/hub.js";
import type { Removal } from "../../log/store.js";
import { matches } from "../../wire/names.js";
import type { GapReason } from "../../wire/protocol.js";
import type { Saved } from "./journal.js";

const PAGE = { limit: 500, maxBytes: 256 * 1024 };
/** The search for expired messages has to end well within the time that a handshake may take. */
const SEARCH_MS = 4000;

/** For each name, the position up to which the client has had, or never asked for, its messages. */
export type Floors = Map<string, number>;

export interface Recovery {
  /** Where its subscriptions were kept. */
  readonly key: string;
  readonly floors: Floors;
  /** Set when the client's offset could not be honoured. */
  readonly gap: GapReason | undefined;
  /** Whether it will get all that it missed, as far as can be told now. */
  readonly whole: boolean;
}

export const lowest = (floors: Floors): number => [...floors.values()].reduce((a, b) => Math.min(a, b));

/** Whether something at `position` in `channel` came before every subscription that selects it. */
export function isBelow(floors: Floors, channel: string, match: string | undefined, position: number): boolean {
  if ((floors.get(match ?? channel) ?? 0) < position) return false;
  for (const [name, floor] of floors) {
    if (floor < position && matches(name, channel)) return false;
  }
  return true;
}

export async function planRecovery(
  hub: Hub,
  principal: Principal,
  { key, saved, offset }: { key: string; saved: readonly Saved[]; offset: unknown },
): Promise<Recovery> {
  let gap: GapReason | undefined;
  const positionOf = async (cursor: string) => {
    const located = await hub.log.locate(cursor);
    if (located.is !== "known") gap ??= located.is === "reset" ? "reset" : "unknown_cursor";
    return located.is === "unknown" ? hub.position : located.position;
  };

  const seen = typeof offset === "string" ? await positionOf(offset) : 0;
  const floors: Floors = new Map();
  for (const { name, since } of saved) floors.set(name, Math.max(seen, await positionOf(since)));

  const scopes = saved.map(({ name, vouched }) => (vouched ? [name] : hub.access.policy.scope(principal, name)));
  const allowed = scopes.every((scope) => scope !== undefined);
  const whole = allowed && !gap && !(await mayHaveExpired(hub, principal, scopes.flat(), floors));
  return { key, floors, gap, whole };
}

/** Whether retention has removed something that the client missed, or there was too much to look through. */
async function mayHaveExpired(hub: Hub, principal: Principal, scope: string[], floors: Floors): Promise<boolean> {
  const wasMissed = ({ channel, position }: Removal) =>
    (floors.has(channel) || hub.access.policy.mayRead(principal, channel)) &&
    [...floors].some(([name, floor]) => floor < position && matches(name, channel));
  const deadline = Date.now() + SEARCH_MS;
  const inDoubt = new Set(scope);
  const through = hub.position;
  for (let after = lowest(floors); after < through && inDoubt.size > 0; ) {
    if (Date.now() > deadline) return true;
    const slice = await hub.replays(() => hub.log.store.read({ names: [...inDoubt], after, through, ...PAGE }));
    if (slice.removals.some(wasMissed)) return true;
    // Retention takes the oldest first, so one message that is kept clears its channel. Only a pattern is read in full.
    for (const { channel } of slice.entries) inDoubt.delete(channel);
    after = slice.next;
  }
  return false;
}
