// Signed-in users are the members of one of the server's own channels, so every node knows who is online.
import type { Core } from "../../core/core.js";
import type { PresenceEvent, Seat } from "../../core/presence.js";
import { codes, errorFrame, frame } from "./frames.js";

const USERS_CHANNEL = "@pusher.users";
const MAX_WATCHED = 100;

export interface Watcher {
  notify(frame: string, share?: object): void;
}

const statusFrame = (name: "online" | "offline", users: readonly string[]) =>
  frame("pusher_internal:watchlist_events", { events: [{ name, user_ids: users }] });

export class Watchlists {
  readonly #core: Core;
  readonly #online: Set<string>;
  readonly #watchersOf = new Map<string, Set<Watcher>>();

  constructor(core: Core) {
    this.#core = core;
    this.#online = new Set(Array.from(core.presence.members(USERS_CHANNEL), ({ user }) => user));
  }

  /** Puts `user` online, and keeps `watcher` told about the users on the list. Returns what undoes both. */
  enter(watcher: Watcher, user: string, watchlist: readonly string[]): Seat["leave"] {
    const { presence, logger } = this.#core;
    const seat = presence.join(USERS_CHANNEL, { user });
    seat.taken.catch((error) => logger.debug({ err: error }, "A user could not be shown as online"));

    const watched = watchlist.slice(0, MAX_WATCHED);
    if (watchlist.length > MAX_WATCHED) {
      watcher.notify(
        errorFrame(`Only the first ${MAX_WATCHED} users of a watchlist are watched.`, codes.watchlistTooLong),
      );
    }
    for (const id of watched) this.#watchersOf.set(id, (this.#watchersOf.get(id) ?? new Set<Watcher>()).add(watcher));
    const online = watched.filter((id) => this.#online.has(id));
    if (online.length > 0) watcher.notify(statusFrame("online", online));

    return (how) => {
      seat.leave(how);
      for (const id of watched) {
        const watchers = this.#watchersOf.get(id);
        if (watchers?.delete(watcher) && watchers.size === 0) this.#watchersOf.delete(id);
      }
    };
  }

  hear(event: PresenceEvent): void {
    const { type, channel, user } = event;
    if (channel !== USERS_CHANNEL || type === "update") return;
    if (type === "join") this.#online.add(user);
    else this.#online.delete(user);
    const status = statusFrame(type === "join" ? "online" : "offline", [user]);
    for (const watcher of this.#watchersOf.get(user) ?? []) watcher.notify(status, event);
  }
}
