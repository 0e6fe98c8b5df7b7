import { z } from "zod";
import { TidewireError } from "../../wire/errors.js";
import { unknownUser } from "../accounts/users.js";
import { audit } from "../audit.js";
import { toUsers } from "../channels.js";
import type { Change } from "../database.js";
import type { Directory, Roster } from "../directory.js";
import type { Actor, Messenger } from "../messenger.js";
import { byId, done, userId } from "../shapes.js";
import { guard, sql } from "../sql.js";
import { STALE } from "../turns.js";
import { checkManager, checkNotBlocked, checkViewer, isMember } from "./rights.js";

export const MAX_MEMBERS = 1000;
const MAX_ROOMS_PER_USER = 1000;

/** Throws unless the actor may put this user in a room. */
export function checkInvitation(directory: Directory, actor: Actor, user: string): void {
  const { registered, disabled, rooms } = directory.person(user);
  // An application knows users that have not been here yet. Someone who signed in has more likely mistyped.
  if (!registered && rooms.size === 0 && actor.device !== undefined) throw unknownUser(user);
  if (disabled) throw new TidewireError("conflict", `${JSON.stringify(user)} is disabled. An admin can enable them.`);
  if (rooms.size >= MAX_ROOMS_PER_USER) {
    throw new TidewireError(
      "conflict",
      `${JSON.stringify(user)} is in ${MAX_ROOMS_PER_USER} rooms, and must leave one first.`,
    );
  }
  if (!actor.admin) checkNotBlocked(directory, actor.user, user);
}

/** A newcomer may read the room's history, and so has that unread. */
export function join(room: string, user: string, admin: boolean): Change {
  const unread = sql`SELECT COUNT(*) FROM messenger_messages WHERE room_id = ${room} AND author <> ${user} AND deleted = 0`;
  const insert = sql`INSERT INTO messenger_members (room_id, user_id, admin, joined_at, unread)
    VALUES (${room}, ${user}, ${admin}, ${Date.now()}, (${unread})) ON CONFLICT DO NOTHING RETURNING user_id`;
  return {
    statements: [guard(insert, "conflict", STALE)],
    drafts: toUsers([user], "joined", { room }),
    facts: [{ is: "member", room, user, admin }],
  };
}

function setAdmin(room: string, user: string, admin: boolean): Change {
  const update = sql`UPDATE messenger_members SET admin = ${admin} WHERE room_id = ${room} AND user_id = ${user} RETURNING user_id`;
  return { statements: [guard(update, "conflict", STALE)], facts: [{ is: "member", room, user, admin }] };
}

function keepsAnAdmin(room: string): Change {
  const fine = sql`SELECT 1 WHERE COALESCE((SELECT MAX(admin) FROM messenger_members WHERE room_id = ${room}), 1) = 1`;
  return { statements: [guard(fine, "conflict", STALE)] };
}

const hasOtherAdmin = ({ members }: Readonly<Roster>, user: string) =>
  [...members].some(([other, { admin }]) => admin && other !== user);

function checkNotDirect(room: Readonly<Roster>): void {
  if (room.direct)
    throw new TidewireError("conflict", "A direct conversation keeps its two members. Archive it, or make a room.");
}

async function putMember(messenger: Messenger, actor: Actor, id: string, user: string, admin: boolean | undefined) {
  const { database, directory } = messenger;
  const room = checkManager(directory, actor, id);
  checkNotDirect(room);
  const member = room.members.get(user);
  if (member) {
    if (admin === undefined || admin === member.admin) return;
    if (!admin && !hasOtherAdmin(room, user))
      throw new TidewireError("conflict", "A room needs an admin. Name another first.");
    const drafts = toUsers(room.members.keys(), "room", { room: id });
    const record = audit(actor, "member.changed", id, { user, admin });
    await database.commit(setAdmin(id, user, admin), keepsAnAdmin(id), { drafts }, record);
  } else {
    checkInvitation(directory, actor, user);
    if (room.members.size >= MAX_MEMBERS)
      throw new TidewireError("conflict", `A room can have ${MAX_MEMBERS} members.`);
    const drafts = toUsers(room.members.keys(), "room", { room: id, added: user });
    const joining = join(id, user, admin === true || room.members.size === 0);
    await database.commit(joining, { drafts }, audit(actor, "member.added", id, { user, admin }));
  }
}

/** When the last admin goes, the member who has been there longest takes over. */
async function removeMember({ database, directory }: Messenger, actor: Actor, id: string, user: string) {
  const room = (user === actor.user ? checkViewer : checkManager)(directory, actor, id);
  checkNotDirect(room);
  if (!room.members.has(user))
    throw new TidewireError("not_found", `${JSON.stringify(user)} is not a member of this room.`);
  const others = directory.membersOf(id).filter((other) => other !== user);
  const heir = hasOtherAdmin(room, user) ? undefined : others[0];
  await database.commit(
    {
      statements: [
        guard(sql`SELECT 1 WHERE ${isMember(id, user)}`, "conflict", STALE),
        sql`DELETE FROM messenger_members WHERE room_id = ${id} AND user_id = ${user}`,
      ],
      drafts: [...toUsers([user], "left", { room: id }), ...toUsers(others, "room", { room: id, removed: user })],
      facts: [{ is: "left", room: id, user }],
    },
    heir === undefined ? {} : setAdmin(id, heir, true),
    keepsAnAdmin(id),
    audit(actor, user === actor.user ? "member.left" : "member.removed", id, { user }),
  );
}

export function serveMembers(messenger: Messenger): void {
  const shared = {
    path: "/v1/rooms/{id}/members/{user}",
    auth: "caller",
    params: byId.extend({ user: userId }),
    reply: done,
  } as const;

  messenger.route(
    {
      ...shared,
      method: "PUT",
      summary: "Add a member, or change their role",
      body: z.object({ admin: z.boolean().optional() }),
    },
    async ({ params: { id, user }, body }, actor) => {
      await messenger.turns.take(`members ${id}`, () => putMember(messenger, actor, id, user, body.admin));
      return {};
    },
  );

  messenger.route(
    { ...shared, method: "DELETE", summary: "Remove a member, or leave" },
    async ({ params: { id, user } }, actor) => {
      await messenger.turns.take(`members ${id}`, () => removeMember(messenger, actor, id, user));
      return {};
    },
  );
}
