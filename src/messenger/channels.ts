import type { RoomEvents, UserEvents } from "../client/messenger/types.js";
import type { Draft } from "../log/store.js";

export const ROOMS = "@room.";
export const USERS = "@user.";
/** One for each room. Comings and goings stay off the room's own channel, for the many readers that have no use for them. */
export const ONLINE = "@online.";
export const DIRECTORY = "@system.messenger";

export function toRoom<Event extends keyof RoomEvents>(
  room: string,
  user: string | undefined,
  event: Event,
  data: RoomEvents[Event],
): Draft {
  return { channel: ROOMS + room, event, user, data: JSON.stringify(data), stored: event !== "typing" };
}

export function toUsers<Event extends keyof UserEvents>(
  users: Iterable<string>,
  event: Event,
  data: UserEvents[Event],
): Draft[] {
  const text = JSON.stringify(data);
  return Array.from(users, (user) => ({ channel: USERS + user, event, data: text, stored: true }));
}
