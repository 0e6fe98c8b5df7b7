// Reading a room's messages. Its channel also holds notices of edits and deletions, which these leave out.
import { z } from "zod";
import type { Caller } from "../../access/principal.js";
import { messageJson, pageJson } from "../../core/messages.js";
import type { Hub } from "../../hub/hub.js";
import { envelopeBytes } from "../../hub/page.js";
import { type PageQuery, readPage } from "../../hub/pages.js";
import type { Heard, Polled } from "../../hub/poll.js";
import type { Gap } from "../../hub/sink.js";
import type { Entry } from "../../log/store.js";
import { afterParam, pageLimit, pageSchema, wholeNumber } from "../../rest/schemas.js";
import { TidewireError } from "../../wire/errors.js";
import { MAX_MESSAGES, MAX_REQUEST_BYTES } from "../../wire/protocol.js";
import { ROOMS } from "../channels.js";
import type { Messenger } from "../messenger.js";
import { byId } from "../shapes.js";
import { sql } from "../sql.js";
import { checkReader } from "./rights.js";

export interface Found {
  readonly entry: Entry;
  readonly editOffset: number;
  readonly deleted: number;
}

export const messageParams = byId.extend({ offset: wholeNumber });

export async function findMessage(
  { core, database }: Messenger,
  room: string,
  offset: number,
): Promise<Found | undefined> {
  const row = await database.row<Omit<Found, "entry"> & { at: number }>(
    sql`SELECT log_position AS at, edit_offset AS "editOffset", deleted
      FROM messenger_messages WHERE room_id = ${room} AND message_offset = ${offset}`,
  );
  if (!row) return undefined;
  const query = { names: [ROOMS + room], after: row.at - 1, through: row.at, limit: 1, maxBytes: 0 };
  const [entry] = (await core.log.store.read(query)).entries;
  return entry && { ...row, entry };
}

export async function needMessage(messenger: Messenger, room: string, offset: number): Promise<Found> {
  const found = await findMessage(messenger, room, offset);
  if (!found) throw new TidewireError("not_found", `This room has no message at offset ${offset}.`);
  return found;
}

/** Reads pages of the channel until it has a page of messages, and has seen whether there is one more. */
async function readMessages(hub: Hub, caller: Caller, channel: string, query: PageQuery): Promise<Polled> {
  const forward = query.after !== undefined;
  const taken: Heard[] = [];
  const gaps: Gap[] = [];
  let bytes = 0;
  let start: Polled["next"] | undefined;

  const finish = (reached: Polled["next"], more: boolean): Polled => {
    const next = forward ? reached : (start ?? reached);
    const passed = gaps.filter((gap) => gap.reason !== "expired" || gap.position <= next.position);
    return { messages: forward ? taken : taken.reverse(), gaps: passed, next, more };
  };

  for (let step = { ...query, limit: Math.min(query.limit + 16, MAX_MESSAGES) }; ; ) {
    const page = await readPage(hub, caller, channel, step);
    start ??= page.next;
    gaps.push(...page.gaps);
    for (const heard of forward ? page.messages : page.messages.toReversed()) {
      const { entry } = heard;
      if (entry.event !== "message") continue;
      bytes += Buffer.byteLength(entry.data) + envelopeBytes(entry);
      const last = taken.at(-1);
      if (last && (taken.length === query.limit || bytes > MAX_REQUEST_BYTES))
        return finish({ position: last.entry.position }, true);
      taken.push(heard);
    }
    const edge = forward ? page.next : page.messages[0]?.entry;
    if (!page.more || !edge) return finish(page.next, false);
    step = { ...step, [forward ? "after" : "before"]: hub.log.cursorAt(edge.position), limit: MAX_MESSAGES };
  }
}

export function serveHistory(messenger: Messenger): void {
  const { hub, log } = messenger.core;

  messenger.route(
    {
      method: "GET",
      path: "/v1/rooms/{id}/messages",
      summary: "Read a page of a room's messages",
      description: "With no cursor, the newest. Each is as it stands now, edited or deleted.",
      auth: "caller",
      params: byId,
      query: z.object({ after: afterParam, before: z.string().optional(), limit: pageLimit }),
      reply: pageSchema,
    },
    async (call, actor) => {
      checkReader(messenger.directory, actor, call.params.id);
      return pageJson(log, await readMessages(hub, call, ROOMS + call.params.id, call.query));
    },
  );

  messenger.route(
    {
      method: "GET",
      path: "/v1/rooms/{id}/messages/{offset}",
      summary: "Read one message",
      auth: "caller",
      params: messageParams,
      reply: pageSchema.shape.messages.element,
    },
    async ({ params: { id, offset } }, actor) => {
      checkReader(messenger.directory, actor, id);
      return messageJson(log, (await needMessage(messenger, id, offset)).entry, undefined);
    },
  );
}
