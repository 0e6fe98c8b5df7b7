import type { OnlineEvents, RoomEvents, UserEvents } from "../client/messenger/types.js";
import type { Draft } from "../log/store.js";

export const ROOMS = "@room.";
export const USERS = "@user.";
/** One for each room: who comes, goes and types. None of it is stored, and the room's own channel is left to messages. */
export const ONLINE = "@online.";
export const DIRECTORY = "@system.messenger";

export function toRoom<Event extends keyof RoomEvents>(
  room: string,
  user: string | undefined,
  event: Event,
  data: RoomEvents[Event],
): Draft {
  return { channel: ROOMS + room, event, user, data: JSON.stringify(data), stored: true };
}

export function toOnline<Event extends keyof OnlineEvents>(
  room: string,
  user: string,
  event: Event,
  data: OnlineEvents[Event],
): Draft {
  return { channel: ONLINE + room, event, user, data: JSON.stringify(data), stored: false };
}

export function toUsers<Event extends keyof UserEvents>(
  users: Iterable<string>,
  event: Event,
  data: UserEvents[Event],
): Draft[] {
  const text = JSON.stringify(data);
  return Array.from(users, (user) => ({ channel: USERS + user, event, data: text, stored: true }));
}
