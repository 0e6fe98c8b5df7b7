import type { Caller } from "../access/principal.js";
import { isPattern } from "../wire/names.js";
import { fillPage, locate } from "./history.js";
import type { Hub } from "./hub.js";
import { Page } from "./page.js";
import type { Polled } from "./poll.js";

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
    const gaps = [{ channel: name, match, reason: "unknown_cursor", position } as const];
    return { messages: [], gaps, next: { position }, more: false };
  }
  const start = after === undefined ? undefined : await locate(hub, caller, [name], { after });
  // The message that a reset cursor names is gone, so all up to the fork lies before it.
  const through = end ? Math.max(0, end.position - (end.is === "known" ? 1 : 0)) : hub.position;
  const from = start?.position ?? 0;

  const page = new Page({ position: from }, limit);
  if (start?.gap) page.addGap({ channel: name, match, reason: start.gap, position: from });
  const range = { after: from, through, limit, backward: !start };
  const more = await fillPage(page, hub, caller, [name], range, start?.fresh ? "new" : "all");
  const next = start && more ? page.reached : { position: Math.max(from, through) };
  return { messages: start ? page.messages : page.messages.reverse(), gaps: page.gaps, next, more };
}
