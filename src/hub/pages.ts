import type { Caller } from "../access/principal.js";
import { UNCOUNTED } from "../observe/trace.js";
import { isPattern } from "../wire/names.js";
import { locate, readRange } from "./history.js";
import type { Hub } from "./hub.js";
import { Poll, type Polled } from "./poll.js";

export interface PageQuery {
  readonly after?: string | undefined;
  readonly before?: string | undefined;
  readonly limit: number;
}

/** A page of a channel's history: forward from `after` if that is given, and else backward. */
export async function readPage(hub: Hub, caller: Caller, name: string, query: PageQuery): Promise<Polled> {
  const { after, before, limit } = query;
  const match = isPattern(name) ? name : undefined;
  hub.access.checkRead(caller, name);
  // History shows all that was acknowledged before it was asked for, on whichever node.
  await hub.log.store.sync();

  const end = before === undefined ? undefined : await hub.log.locate(before);
  if (end?.is === "unknown") {
    const { position } = hub;
    return {
      messages: [],
      gaps: [{ channel: name, match, reason: "unknown_cursor", position }],
      next: { position },
      more: false,
    };
  }
  // The message that a reset cursor names is gone, so all up to the fork lies before it.
  const through = end && Math.max(0, end.position - (end.is === "known" ? 1 : 0));

  if (after === undefined) {
    const position = through ?? hub.position;
    const { entries, more } = await readRange(hub, caller, [name], { through: position, limit, backward: true });
    return { messages: entries.map((entry) => ({ entry, match })), gaps: [], next: { position }, more };
  }
  const start = await locate(hub, caller, [name], { after });
  const page = await new Poll(
    hub,
    { principal: caller.principal, id: UNCOUNTED },
    { names: [name], start, limit: limit + 1, wait: 0, storedOnly: true },
  ).result;
  return trim(page, limit, through ?? Number.POSITIVE_INFINITY, start.position);
}

/** `page` holds one message more than is wanted, which shows whether the range goes on. */
function trim(page: Polled, limit: number, through: number, from: number): Polled {
  const inRange = page.messages.filter(({ entry }) => entry.position <= through);
  const messages = inRange.slice(0, limit);
  const more =
    inRange.length > limit || (page.more && page.next.position < through && inRange.length === page.messages.length);
  const reached = inRange.length > limit ? (messages.at(-1)?.entry.position ?? from) : page.next.position;
  const position = Math.max(from, Math.min(reached, through));
  const gaps = page.gaps.filter((gap) => gap.reason !== "expired" || gap.position <= position);
  return { messages, gaps, next: { position }, more };
}
