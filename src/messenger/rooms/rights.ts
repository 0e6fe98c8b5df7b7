// Who may do what in a room. Memory gives the answer; guards repeat it in the commit, where no other node can come between.
import { TidewireError } from "../../wire/errors.js";
import type { Directory, Roster } from "../directory.js";
import type { Actor } from "../messenger.js";
import { type Guard, guard, sql } from "../sql.js";

const NOT_A_MEMBER = "You are not a member of this room. Ask one of its admins to add you.";

function findRoom(directory: Directory, id: string): Readonly<Roster> {
  const room = directory.room(id);
  if (!room) throw new TidewireError("not_found", "There is no such room. GET /v1/rooms lists yours.");
  return room;
}

/** The API key may read any room. An admin of the server may not, without joining it. */
export function checkReader(directory: Directory, { user }: Pick<Actor, "user">, id: string): Readonly<Roster> {
  const room = findRoom(directory, id);
  if (user !== undefined && !room.members.has(user)) throw new TidewireError("forbidden", NOT_A_MEMBER);
  return room;
}

/** For a room's details and members, which the server's admins may see too. */
export function checkViewer(directory: Directory, actor: Actor, id: string): Readonly<Roster> {
  return actor.admin ? findRoom(directory, id) : checkReader(directory, actor, id);
}

export function checkManager(directory: Directory, actor: Actor, id: string): Readonly<Roster> {
  const room = checkViewer(directory, actor, id);
  if (actor.admin || room.members.get(actor.user ?? "")?.admin) return room;
  throw new TidewireError("forbidden", "Only an admin of this room may do that.");
}

export function checkWriter(directory: Directory, user: string, id: string): void {
  const room = checkReader(directory, { user }, id);
  if (room.archived) throw new TidewireError("forbidden", "This room is archived. One of its admins can restore it.");
  if (room.direct) for (const other of room.members.keys()) checkNotBlocked(directory, user, other);
}

export function checkNotBlocked(directory: Directory, user: string | undefined, other: string): void {
  if (user === undefined || !directory.person(other).blocked.has(user)) return;
  throw new TidewireError("forbidden", `${JSON.stringify(other)} does not accept messages or invitations from you.`);
}

export const isMember = (room: string, user: string) =>
  sql`EXISTS (SELECT 1 FROM messenger_members WHERE room_id = ${room} AND user_id = ${user})`;

export const stillWriter = (room: string, user: string): Guard =>
  guard(
    sql`SELECT 1 FROM messenger_rooms WHERE id = ${room} AND archived = 0 AND ${isMember(room, user)}`,
    "forbidden",
    "You were removed from this room, or it was archived, a moment ago.",
  );
