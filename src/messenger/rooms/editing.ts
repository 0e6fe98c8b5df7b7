// An edit or a deletion rewrites the message in the log, for those who read it later, and adds an event, for those who have.
import { z } from "zod";
import type { ChatData } from "../../client/messenger/types.js";
import type { Erasure, Placement, Statement } from "../../log/store.js";
import { receiptSchema } from "../../rest/schemas.js";
import { TidewireError } from "../../wire/errors.js";
import { audit } from "../audit.js";
import { toRoom } from "../channels.js";
import { detach } from "../files/catalog.js";
import type { Actor, Messenger } from "../messenger.js";
import { done } from "../shapes.js";
import { guard, placed, sql } from "../sql.js";
import { STALE } from "../turns.js";
import { type Found, messageParams, needMessage } from "./history.js";
import { DELETED, toPayload } from "./payload.js";
import { checkManager, checkViewer, checkWriter, stillWriter } from "./rights.js";

/** Replaces the text in both places that can hold it: the message, and the notice of its last edit. */
function rewrite({ entry: { channel, offset }, editOffset }: Found, data: string): Erasure[] {
  const notice = { channel, offset: editOffset, data: JSON.stringify({ offset, text: "" }) };
  return [{ channel, offset, data }, ...(editOffset > 0 ? [notice] : [])];
}

function ifUnchanged(room: string, { entry, editOffset }: Found, assignment: Statement): Statement {
  const update = sql`UPDATE messenger_messages SET ${assignment}
    WHERE room_id = ${room} AND message_offset = ${entry.offset} AND edit_offset = ${editOffset} AND deleted = 0 RETURNING author`;
  return guard(update, "conflict", STALE);
}

async function edit(messenger: Messenger, user: string, room: string, offset: number, text: string) {
  checkWriter(messenger.directory, user, room);
  const found = await needMessage(messenger, room, offset);
  const { entry } = found;
  if (entry.user !== user) throw new TidewireError("forbidden", "Only its author may edit a message.");
  if (found.deleted) throw new TidewireError("not_found", "That message was deleted.");
  const data: ChatData = JSON.parse(entry.data);
  if (data.forwardedFrom !== undefined) {
    throw new TidewireError("forbidden", "A forwarded message is someone else's words, and cannot be edited.");
  }
  const editedAt = Date.now();
  const [placement] = await messenger.database.commit({
    drafts: [toRoom(room, user, "edited", { offset, text, editedAt })],
    statements: [stillWriter(room, user), ifUnchanged(room, found, sql`edit_offset = ${placed(0, "offset")}`)],
    erasures: rewrite(found, toPayload(messenger, { ...data, text, editedAt }, entry.data)),
  });
  return messenger.core.publisher.receipt(entry.channel, placement as Placement);
}

async function remove(messenger: Messenger, actor: Actor, room: string, offset: number): Promise<void> {
  const { database, directory } = messenger;
  const { direct } = checkViewer(directory, actor, room);
  const found = await needMessage(messenger, room, offset);
  const author = found.entry.user;
  if (author !== actor.user) {
    if (direct && !actor.admin) throw new TidewireError("forbidden", "Here, only its author may delete a message.");
    checkManager(directory, actor, room);
  }
  if (found.deleted) return;
  await database.commit(
    {
      drafts: [toRoom(room, actor.user, "deleted", { offset, text: "" })],
      statements: [
        ifUnchanged(room, found, sql`deleted = 1`),
        sql`UPDATE messenger_members SET unread = unread - 1
          WHERE room_id = ${room} AND user_id <> ${author} AND read_offset < ${offset}`,
        ...detach(room, offset, offset),
      ],
      erasures: rewrite(found, DELETED),
    },
    author === actor.user ? {} : audit(actor, "message.deleted", room, { offset, author }),
  );
}

export function serveEditing(messenger: Messenger): void {
  const { turns } = messenger;
  const shared = { path: "/v1/rooms/{id}/messages/{offset}", params: messageParams };

  messenger.route(
    {
      ...shared,
      method: "PATCH",
      summary: "Edit your message",
      auth: "user",
      body: z.object({ text: z.string() }),
      reply: receiptSchema,
    },
    ({ params: { id, offset }, body }, { user }) =>
      turns.take(`message ${id} ${offset}`, () => edit(messenger, user, id, offset, body.text)),
  );

  messenger.route(
    {
      ...shared,
      method: "DELETE",
      summary: "Delete a message",
      description: "Its text is erased from the log. The room's admins may delete anyone's.",
      auth: "caller",
      reply: done,
    },
    async ({ params: { id, offset } }, actor) => {
      await turns.take(`message ${id} ${offset}`, () => remove(messenger, actor, id, offset));
      return {};
    },
  );
}
