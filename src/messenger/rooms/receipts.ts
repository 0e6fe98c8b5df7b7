// A receipt goes to those whom it concerns: its user's devices, and the authors of what it covers. On the room's channel
// it would reach every member, take an offset, and be confirmed in turn by a client that confirms all that it gets.
import { z } from "zod";
import type { RoomReceipt } from "../../client/messenger/types.js";
import { TidewireError } from "../../wire/errors.js";
import { ROOMS, toUsers } from "../channels.js";
import type { Messenger } from "../messenger.js";
import { byId, offset } from "../shapes.js";
import { guard, list, sql } from "../sql.js";
import { STALE } from "../turns.js";
import { checkReader } from "./rights.js";

const receipt = z.object({ user: z.string(), delivered: offset, read: offset }) satisfies z.ZodType<RoomReceipt>;

const claim = z
  .object({ delivered: offset.optional(), read: offset.optional() })
  .refine(({ delivered, read }) => (delivered ?? read) !== undefined, 'Send "delivered" or "read", as an offset.');

const selectReceipts = sql`SELECT user_id AS "user", delivered_offset AS delivered, read_offset AS "read" FROM messenger_members`;

/** The other members who wrote what `after` covers and `before` did not. */
async function authorsOf({ database }: Messenger, room: string, before: RoomReceipt, after: RoomReceipt) {
  const between = (progress: "delivered" | "read") => sql`SELECT author FROM messenger_messages
    WHERE room_id = ${room} AND message_offset > ${before[progress]} AND message_offset <= ${after[progress]}`;
  const rows = await database.rows<{ user: string }>(sql`SELECT user_id AS "user" FROM messenger_members
    WHERE room_id = ${room} AND user_id <> ${after.user} AND user_id IN (${between("delivered")} UNION ${between("read")})`);
  return rows.map(({ user }) => user);
}

/** What is read was delivered too. A claim that is no further than the last changes nothing, and tells nobody. */
async function advance(messenger: Messenger, room: string, user: string, claimed: z.output<typeof claim>) {
  const { core, database, directory } = messenger;
  checkReader(directory, { user }, room);
  const member = sql`room_id = ${room} AND user_id = ${user}`;
  const [before, head] = await Promise.all([
    database.row<RoomReceipt>(sql`${selectReceipts} WHERE ${member}`),
    core.log.store.lastOffset(ROOMS + room),
  ]);
  if (!before) throw new TidewireError("forbidden", "You were removed from this room a moment ago.");
  const read = Math.max(before.read, claimed.read ?? 0);
  const delivered = Math.max(before.delivered, claimed.delivered ?? 0, read);
  if (delivered > head)
    throw new TidewireError("bad_request", `A receipt cannot be past the room's last offset, ${head}.`);
  if (read === before.read && delivered === before.delivered) return before;

  const newlyRead = sql`SELECT COUNT(*) FROM messenger_messages WHERE room_id = ${room}
    AND message_offset > ${before.read} AND message_offset <= ${read} AND author <> ${user} AND deleted = 0`;
  const update = sql`UPDATE messenger_members SET delivered_offset = ${delivered}, read_offset = ${read}, unread = unread - (${newlyRead})
    WHERE ${member} AND delivered_offset = ${before.delivered} AND read_offset = ${before.read} RETURNING unread`;
  const after = { user, delivered, read };
  const told = [user, ...(await authorsOf(messenger, room, before, after))];
  const stillMembers = sql`SELECT 1 WHERE ${told.length} = (
    SELECT COUNT(*) FROM messenger_members WHERE room_id = ${room} AND user_id IN (${list(told)}))`;
  await database.commit({
    drafts: toUsers(told, "receipt", { room, ...after }),
    statements: [guard(update, "conflict", STALE), guard(stillMembers, "conflict", STALE)],
  });
  return after;
}

export function serveReceipts(messenger: Messenger): void {
  const shared = { path: "/v1/rooms/{id}/receipts", params: byId };

  messenger.route(
    {
      ...shared,
      method: "PUT",
      summary: "Say how far you have received or read",
      auth: "user",
      body: claim,
      reply: receipt,
    },
    ({ params: { id }, body }, { user }) =>
      messenger.turns.take(`receipt ${id} ${user}`, () => advance(messenger, id, user, body)),
  );

  messenger.route(
    {
      ...shared,
      method: "GET",
      summary: "List how far each member has got",
      auth: "caller",
      reply: z.object({ receipts: z.array(receipt) }),
    },
    async ({ params: { id } }, actor) => {
      checkReader(messenger.directory, actor, id);
      return { receipts: await messenger.database.rows(sql`${selectReceipts} WHERE room_id = ${id} ORDER BY user_id`) };
    },
  );
}
