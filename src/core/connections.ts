import type { Principal } from "../access/principal.js";
import type { Config } from "../config/schema.js";
import { isLoopback } from "../http/address.js";
import { TidewireError } from "../wire/errors.js";
import type { Connection } from "./connection.js";
import { type Ending, endings } from "./endings.js";

/** Anything that holds a credential over time: a connection, or a poll that is waiting. */
export interface Occupant {
  readonly address: string;
  principal: Principal;
  /** Called a few times a second, by the one timer that serves them all. */
  tick(now: number): void;
  reauthorize(): void;
  stopReading(): void;
  end(ending: Ending): void;
}

const LONGEST_TICK_MS = 250;

/** Everyone who is connected to this node. */
export class Connections {
  /** While false, newcomers are refused and the node is not ready. */
  accepting = true;
  /** Called for each connection as it closes, while it still has its tails. */
  readonly closeListeners: ((connection: Connection, reason: string) => void)[] = [];

  readonly #node: string;
  readonly #perAddress: number;
  readonly #byId = new Map<string, Connection>();
  readonly #occupants = new Set<Occupant>();
  readonly #byUser = new Map<string, Set<Occupant>>();
  readonly #countByAddress = new Map<string, number>();
  readonly #timer: NodeJS.Timeout;
  #opened = 0;

  constructor(node: string, { heartbeat, limits }: Config) {
    this.#node = node;
    this.#perAddress = limits.connectionsPerAddress;
    this.#timer = setInterval(() => this.#tick(), Math.min(heartbeat / 5, LONGEST_TICK_MS)).unref();
  }

  get size(): number {
    return this.#byId.size;
  }

  /** How many there have been since the server started. */
  get opened(): number {
    return this.#opened;
  }

  /** Public, and so no credential. It starts with the node's id. */
  newId(): string {
    return `${this.#node}-${(++this.#opened).toString(36)}`;
  }

  get(id: string): Connection | undefined {
    return this.#byId.get(id);
  }

  all(): IterableIterator<Connection> {
    return this.#byId.values();
  }

  ofUser(user: string): Occupant[] {
    return [...(this.#byUser.get(user) ?? [])];
  }

  /** Throws if a newcomer from `address` must be turned away. */
  admit(address: string): void {
    if (!this.accepting) throw new TidewireError("unavailable", "This server takes no new connections now. Try again.");
    const limit = this.#perAddress;
    if (limit > 0 && !isLoopback(address) && (this.#countByAddress.get(address) ?? 0) >= limit) {
      throw new TidewireError("rate_limited", `One address can hold ${limit} connections. Close some first.`);
    }
  }

  add(connection: Connection): void {
    this.#byId.set(connection.id, connection);
    this.enter(connection);
  }

  remove(connection: Connection, reason: string): void {
    this.#byId.delete(connection.id);
    this.exit(connection);
    for (const listener of this.closeListeners) listener(connection, reason);
  }

  enter(occupant: Occupant): void {
    this.#occupants.add(occupant);
    this.#count(occupant.address, 1);
    this.#index(occupant);
  }

  exit(occupant: Occupant): void {
    if (!this.#occupants.delete(occupant)) return;
    this.#count(occupant.address, -1);
    this.#unindex(occupant);
  }

  /** Gives an occupant another principal. */
  rename(occupant: Occupant, principal: Principal): void {
    this.#unindex(occupant);
    occupant.principal = principal;
    this.#index(occupant);
  }

  reauthorize(): void {
    for (const occupant of this.#occupants) occupant.reauthorize();
  }

  stopReading(): void {
    for (const occupant of this.#occupants) occupant.stopReading();
  }

  endAll(ending: Ending): void {
    for (const occupant of [...this.#occupants]) occupant.end(ending);
  }

  /** Takes no newcomers, and sends everyone to reconnect elsewhere, spread evenly over `duration` milliseconds. */
  async drain(duration: number): Promise<void> {
    this.accepting = false;
    const leaving = [...this.#occupants];
    const began = Date.now();
    for (const [index, occupant] of leaving.entries()) {
      const wait = began + (duration * index) / leaving.length - Date.now();
      if (wait >= 10) await new Promise((resolve) => setTimeout(resolve, wait));
      occupant.end(endings.restart);
    }
  }

  close(): void {
    clearInterval(this.#timer);
    this.endAll(endings.restart);
  }

  #tick(): void {
    const now = Date.now();
    for (const occupant of this.#occupants) occupant.tick(now);
  }

  #count(address: string, change: number): void {
    const count = (this.#countByAddress.get(address) ?? 0) + change;
    if (count > 0) this.#countByAddress.set(address, count);
    else this.#countByAddress.delete(address);
  }

  #index(occupant: Occupant): void {
    const { user } = occupant.principal;
    if (user !== undefined) this.#byUser.set(user, (this.#byUser.get(user) ?? new Set<Occupant>()).add(occupant));
  }

  #unindex(occupant: Occupant): void {
    const { user } = occupant.principal;
    const same = user === undefined ? undefined : this.#byUser.get(user);
    if (same?.delete(occupant) && same.size === 0) this.#byUser.delete(user as string);
  }
}
