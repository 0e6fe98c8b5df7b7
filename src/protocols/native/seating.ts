import type { Connection } from "../../core/connection.js";
import type { Presence, Seat } from "../../core/presence.js";
import { Lists, type Onlooker } from "./lists.js";

type How = Parameters<Seat["leave"]>[0];

/** One connection's part in presence: its seats, and what it has been told of each list. */
export class Seating implements Onlooker {
  readonly #presence: Presence;
  readonly #lists: Lists;
  readonly #connection: Connection;
  /** Its channels with presence. A connection with no user watches them without a seat. */
  readonly #seats = new Map<string, Seat | undefined>();
  /** Channels whose news it missed while its link was full. */
  #missed: Set<string> | undefined;

  constructor(presence: Presence, connection: Connection) {
    this.#presence = presence;
    this.#lists = Lists.of(presence);
    this.#connection = connection;
  }

  /** The caller either enters with the seat, or leaves it. */
  reserve(channel: string): Seat | undefined {
    const { user, info } = this.#connection.principal;
    return user === undefined ? undefined : this.#presence.join(channel, { user, info });
  }

  /** Starts following a list. Returns it as it stands, as JSON members. */
  enter(channel: string, seat: Seat | undefined): string {
    this.#seats.get(channel)?.leave("deliberate");
    this.#seats.set(channel, seat);
    this.#lists.add(channel, this);
    return this.#lists.fields(channel);
  }

  /** Catches up with a new token's info, or with a rule that has just turned presence on. */
  review(channel: string): void {
    if (this.#seats.has(channel)) {
      const { info } = this.#connection.principal;
      // If it cannot be changed, the member keeps the info that it had.
      if (info !== undefined)
        this.#seats
          .get(channel)
          ?.update(info)
          .catch(() => {});
      return;
    }
    const seat = this.reserve(channel);
    seat?.taken.catch((error) => this.#connection.fault(error));
    this.enter(channel, seat);
    this.showList(channel);
  }

  exit(channel: string, how: How): void {
    this.#seats.get(channel)?.leave(how);
    this.#seats.delete(channel);
    this.#lists.remove(channel, this);
  }

  exitAll(how: How): void {
    for (const channel of this.#seats.keys()) this.exit(channel, how);
  }

  show(channel: string, line: string, share?: object): void {
    const { link, tails } = this.#connection;
    // A tail that is behind gets the whole list when it has caught up.
    if (!tails.get(channel)?.live) return;
    if (link.congested) this.#missed = (this.#missed ?? new Set<string>()).add(channel);
    else link.send(line, share);
  }

  showList(channel: string): void {
    if (this.#seats.has(channel)) this.show(channel, this.#lists.summary(channel));
  }

  drained(): void {
    const missed = this.#missed ?? [];
    this.#missed = undefined;
    for (const channel of missed) this.showList(channel);
  }
}
