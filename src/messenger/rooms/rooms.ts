import { z } from "zod";
import type { Room, RoomSummary } from "../../client/messenger/types.js";
import { messageJson } from "../../core/messages.js";
import { TidewireError } from "../../wire/errors.js";
import { audit } from "../audit.js";
import { toUsers } from "../channels.js";
import { type Change, newId } from "../database.js";
import type { Actor, Messenger } from "../messenger.js";
import * as shapes from "../shapes.js";
import { given, guard, sql } from "../sql.js";
import { STALE } from "../turns.js";
import { findMessage } from "./history.js";
import { checkInvitation, join, MAX_MEMBERS } from "./members.js";
import { checkManager, checkViewer } from "./rights.js";

const details = { name: shapes.displayName, description: shapes.prose, avatar: shapes.avatar };

const newRoom = z
  .object({ ...details, members: z.array(shapes.userId).max(MAX_MEMBERS), direct: shapes.userId })
  .partial();

const roomChange = z.strictObject({ ...details, archived: z.boolean() }).partial();

const standing = { admin: z.boolean(), unread: z.int(), delivered: shapes.offset, read: shapes.offset };
const roomInFull = shapes.roomSummary
  .extend(z.object(standing).partial().shape)
  .extend({ members: z.array(z.object({ user: z.string(), admin: z.boolean() })) });

const summaryColumns = sql`r.id, r.name, r.description, r.avatar, r.archived,
  r.last_offset AS "lastOffset", r.active_at AS "activeAt"`;

function found(id: string, room: Pick<z.output<typeof newRoom>, keyof typeof details>, direct: boolean): Change {
  const insert = sql`INSERT INTO messenger_rooms (id, name, description, avatar, direct, active_at)
    VALUES (${id}, ${room.name}, ${room.description ?? ""}, ${room.avatar}, ${direct}, ${Date.now()})`;
  return { statements: [insert], facts: [{ is: "room", room: id, direct }] };
}

/** Its id is random too: one that was made from the two names would let anyone ask who talks to whom. */
function openDirect({ database, turns, directory }: Messenger, actor: Actor, other: string): Promise<string> {
  const { user } = actor;
  if (user === undefined || user === other) {
    throw new TidewireError(
      "bad_request",
      'A direct conversation is between the user who asks and another, named by "direct".',
    );
  }
  const pair = [user, other];
  const existing = sql`SELECT r.id FROM messenger_members mine JOIN messenger_rooms r ON r.id = mine.room_id
    JOIN messenger_members theirs ON theirs.room_id = r.id AND theirs.user_id = ${other}
    WHERE mine.user_id = ${user} AND r.direct = 1`;
  return turns.take(`direct ${user}`, async () => {
    const known = await database.row<{ id: string }>(existing);
    if (known) return known.id;
    for (const member of pair) checkInvitation(directory, actor, member);
    const id = newId();
    await database.commit(
      { statements: [guard(sql`SELECT 1 WHERE NOT EXISTS (${existing})`, "conflict", STALE)] },
      found(id, { name: pair.join(", ") }, true),
      ...pair.map((member) => join(id, member, true)),
    );
    return id;
  });
}

/** The first member is the room's admin: its creator, unless that is the API key. */
async function createRoom(
  { database, directory }: Messenger,
  actor: Actor,
  room: z.output<typeof newRoom>,
): Promise<string> {
  if (room.name === undefined) throw new TidewireError("bad_request", 'Send "name" and "members", or else "direct".');
  const members = [...new Set([...(actor.user === undefined ? [] : [actor.user]), ...(room.members ?? [])])];
  if (members.length > MAX_MEMBERS) throw new TidewireError("bad_request", `A room can have ${MAX_MEMBERS} members.`);
  for (const user of members) checkInvitation(directory, actor, user);
  const id = newId();
  await database.commit(
    found(id, room, false),
    ...members.map((user, index) => join(id, user, index === 0)),
    audit(actor, "room.created", id, { name: room.name, members }),
  );
  return id;
}

function toSummary<Row extends RoomSummary>({ directory }: Messenger, row: Row): Row {
  const memberCount = directory.room(row.id)?.members.size ?? 0;
  return { ...row, archived: Boolean(row.archived), direct: row.direct ?? null, memberCount };
}

/** A direct conversation takes the name and picture of the other user. */
async function roomsOf(messenger: Messenger, user: string, only?: string): Promise<Room[]> {
  const rows = await messenger.database.rows<Room & { theirName: string | null; theirAvatar: string | null }>(sql`
    SELECT ${summaryColumns}, me.admin, me.unread, me.delivered_offset AS delivered, me.read_offset AS "read",
      other.user_id AS direct, them.name AS "theirName", them.avatar AS "theirAvatar"
    FROM messenger_members me JOIN messenger_rooms r ON r.id = me.room_id
      LEFT JOIN messenger_members other ON other.room_id = CASE r.direct WHEN 1 THEN r.id END AND other.user_id <> me.user_id
      LEFT JOIN messenger_users them ON them.id = other.user_id
    WHERE me.user_id = ${user} ${given(only, sql`AND me.room_id = ${only}`)} ORDER BY r.active_at DESC, r.id`);
  return rows.map(({ theirName, theirAvatar, ...row }) => ({
    ...toSummary(messenger, row),
    ...(row.direct !== null && { name: theirName ?? row.direct, avatar: theirAvatar }),
    admin: Boolean(row.admin),
  }));
}

async function readRoom(messenger: Messenger, actor: Actor, id: string): Promise<object> {
  const roster = checkViewer(messenger.directory, actor, id);
  const members = Array.from(roster.members, ([user, { admin }]) => ({ user, admin }));
  const [own] = actor.user === undefined ? [] : await roomsOf(messenger, actor.user, id);
  if (own) return { ...own, members };
  const row = await messenger.database.row<RoomSummary>(
    sql`SELECT ${summaryColumns} FROM messenger_rooms r WHERE id = ${id}`,
  );
  return { ...(row && toSummary(messenger, row)), members };
}

/** As text, so that the payload of the newest message keeps its digits. */
async function withLastMessage(messenger: Messenger, room: Room): Promise<string> {
  const last = await findMessage(messenger, room.id, room.lastOffset);
  const json = JSON.stringify(room);
  return last ? `${json.slice(0, -1)},"last":${messageJson(messenger.core.log, last.entry, undefined)}}` : json;
}

async function changeRoom(messenger: Messenger, actor: Actor, id: string, change: z.output<typeof roomChange>) {
  const { name, description, avatar, archived } = change;
  const room = checkManager(messenger.directory, actor, id);
  if (room.direct && (name ?? description ?? avatar) !== undefined) {
    throw new TidewireError(
      "conflict",
      "A direct conversation shows the other user's name and picture, and has none of its own.",
    );
  }
  const update = sql`UPDATE messenger_rooms SET name = COALESCE(${name}, name), archived = COALESCE(${archived}, archived),
    description = COALESCE(${description}, description) ${given(avatar, sql`, avatar = ${avatar}`)} WHERE id = ${id}`;
  await messenger.database.commit(
    {
      statements: [update],
      drafts: toUsers(room.members.keys(), "room", { room: id, name, archived }),
      facts: [{ is: "room", room: id, archived }],
    },
    audit(actor, archived ? "room.archived" : "room.changed", id, { fields: Object.keys(change), name, archived }),
  );
}

export function serveRooms(messenger: Messenger): void {
  const one = { path: "/v1/rooms/{id}", auth: "caller", params: shapes.byId, reply: roomInFull } as const;

  messenger.route(
    {
      method: "POST",
      path: "/v1/rooms",
      summary: "Create a room, or open a direct conversation",
      auth: "caller",
      body: newRoom,
      reply: roomInFull,
      status: 201,
    },
    async ({ body }, actor) => {
      if (body.direct !== undefined && body.members !== undefined) {
        throw new TidewireError("bad_request", 'Send "members" or "direct", but not both.');
      }
      const making =
        body.direct === undefined ? createRoom(messenger, actor, body) : openDirect(messenger, actor, body.direct);
      const id = await making;
      // The other user may have opened it a moment ago, on another node.
      await messenger.core.log.store.sync();
      return readRoom(messenger, actor, id);
    },
  );

  messenger.route(
    {
      method: "GET",
      path: "/v1/rooms",
      summary: "List your rooms, the most recently active first",
      auth: "user",
      query: z.object({ last: z.stringbool().optional().describe("Adds the newest message of each.") }),
      reply: z.object({
        rooms: z.array(shapes.roomSummary.extend({ ...standing, last: z.unknown().optional() })),
        cursor: z.string().describe("Subscribe after this to hear of every change since the list was made."),
      }),
    },
    async ({ query }, { user }) => {
      const { log, hub } = messenger.core;
      const cursor = log.cursorAt(hub.position);
      const rooms = await roomsOf(messenger, user);
      if (!query.last) return { rooms, cursor };
      const items = await Promise.all(rooms.map((room) => hub.replays(() => withLastMessage(messenger, room))));
      return `{"rooms":[${items.join(",")}],"cursor":"${cursor}"}`;
    },
  );

  messenger.route({ ...one, method: "GET", summary: "Read a room and its members" }, ({ params }, actor) =>
    readRoom(messenger, actor, params.id),
  );

  messenger.route(
    { ...one, method: "PATCH", summary: "Rename, describe, archive or restore a room", body: roomChange },
    async ({ params: { id }, body }, actor) => {
      await changeRoom(messenger, actor, id, body);
      return readRoom(messenger, actor, id);
    },
  );

  messenger.route(
    {
      method: "GET",
      path: "/v1/messenger/rooms",
      summary: "List everyone's rooms, by id",
      auth: "admin",
      query: z.object({ after: shapes.anyId.optional(), limit: shapes.pageSize }),
      reply: z.object({ rooms: z.array(shapes.roomSummary), more: z.boolean() }),
    },
    async ({ query: { after, limit } }) => {
      const { rows, more } = await messenger.database.page<RoomSummary>(
        sql`SELECT ${summaryColumns},
            (SELECT MAX(user_id) FROM messenger_members WHERE room_id = CASE r.direct WHEN 1 THEN r.id END) AS direct
          FROM messenger_rooms r ${given(after, sql`WHERE id > ${after}`)} ORDER BY id`,
        limit,
      );
      return { rooms: rows.map((row) => toSummary(messenger, row)), more };
    },
  );
}
