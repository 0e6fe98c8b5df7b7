import type { Principal } from "../access/principal.js";
import { publicError } from "../wire/errors.js";
import type { Connection } from "./connection.js";
import type { Presence, Seat } from "./presence.js";

export type Leaving = Parameters<Seat["leave"]>[0];

type Sitter = Pick<Principal, "user" | "info">;

/** The places that one client holds in lists of members. */
export class Seats {
  readonly #presence: Presence;
  readonly #connection: Connection;
  readonly #byChannel = new Map<string, { readonly seat: Seat; info: unknown }>();

  constructor(presence: Presence, connection: Connection) {
    this.#presence = presence;
    this.#connection = connection;
  }

  /** Rejects if the user cannot be listed. Does nothing for an anonymous client, or a name with no presence. */
  take(name: string, { user, info }: Sitter): Promise<void> | undefined {
    if (this.#byChannel.has(name)) return this.#byChannel.get(name)?.seat.taken;
    if (user === undefined || !this.#connection.hasPresence(name)) return undefined;
    const seat = this.#presence.join(name, { user, info });
    this.#byChannel.set(name, { seat, info });
    return seat.taken.catch((error) => {
      if (this.#byChannel.get(name)?.seat === seat) this.#byChannel.delete(name);
      throw error;
    });
  }

  /** Brings a standing subscription in line with a new credential or new rules. Info that is refused changes nothing. */
  review(name: string, sitter: Sitter): void {
    const held = this.#byChannel.get(name);
    const failed = (error: unknown) => publicError(error).code === "unavailable" && this.#connection.fault(error);
    if (!held) {
      this.take(name, sitter)?.catch(failed);
    } else if (!this.#connection.hasPresence(name)) {
      this.leave(name);
    } else if (sitter.info !== undefined && sitter.info !== held.info) {
      held.info = sitter.info;
      held.seat.update(sitter.info).catch(failed);
    }
  }

  leave(name: string, how: Leaving = "deliberate"): void {
    this.#byChannel.get(name)?.seat.leave(how);
    this.#byChannel.delete(name);
  }

  leaveAll(how: Leaving): void {
    for (const name of this.#byChannel.keys()) this.leave(name, how);
  }
}
