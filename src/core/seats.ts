import type { Principal } from "../access/principal.js";
import type { Connection } from "./connection.js";
import type { Presence, Seat } from "./presence.js";

/** The places that one client holds in lists of members. */
export class Seats {
  readonly #presence: Presence;
  readonly #connection: Connection;
  readonly #byChannel = new Map<string, Seat>();

  constructor(presence: Presence, connection: Connection) {
    this.#presence = presence;
    this.#connection = connection;
  }

  /** Does nothing for an anonymous client, or a name with no presence. A failure to be listed ends the connection. */
  take(name: string, { user, info }: Principal): Promise<void> | undefined {
    if (user === undefined || this.#byChannel.has(name) || !this.#connection.hasPresence(name)) return undefined;
    const seat = this.#presence.join(name, { user, info });
    this.#byChannel.set(name, seat);
    return seat.taken.catch((error) => this.#connection.fault(error));
  }

  leave(name: string): void {
    this.#byChannel.get(name)?.leave("deliberate");
    this.#byChannel.delete(name);
  }

  leaveAll(how: "dropped" | "deliberate"): void {
    for (const seat of this.#byChannel.values()) seat.leave(how);
    this.#byChannel.clear();
  }
}
