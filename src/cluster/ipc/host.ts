// The primary's side of a log that workers share: it commits their batches together, feeds them all, and is their bus.
import type { Append, Feed, Head, Outcome, Retention, Store } from "../../log/store.js";
import type { Epoch } from "../../log/timeline.js";
import { ClusterTables } from "../tables.js";
import { Guest, type Killable } from "./guest.js";
import type { Line } from "./line.js";
import { type GuestApi, type HostApi, packEntries, packOutcome } from "./wire.js";

const HEALTH_CHECK_MS = 250;

interface Batch {
  readonly appends: readonly Append[];
  resolve(outcomes: readonly Outcome[]): void;
  reject(error: unknown): void;
}

export class Host {
  readonly #store: Store;
  readonly #patience: number;
  readonly #guests = new Set<Guest>();
  readonly #healthCheck = setInterval(() => this.#checkHealth(), HEALTH_CHECK_MS).unref();
  #healthy = true;
  #opening: Promise<void> | undefined;
  #epochs: readonly Epoch[] = [];
  #head: Head = { position: 0, stamp: 0n };
  /** One from each worker at most, since a worker commits one batch at a time. */
  readonly #batches: Batch[] = [];
  #writing: Promise<void> | undefined;

  /** `patience` is how long a worker that reads nothing may hold up the others. */
  constructor(store: Store, patience: number) {
    this.#store = store;
    this.#patience = patience;
  }

  attach(line: Line<GuestApi>, process: Killable): void {
    const guest = new Guest(line, process);
    this.#guests.add(guest);
    void process.ended.then(() => this.#guests.delete(guest));
    line.serve<HostApi>({
      open: (retention) => this.#admit(guest, retention),
      commit: async (appends) => (await this.#commit(appends)).map(packOutcome),
      relay: (method, parameters) => Reflect.apply(this.#store[method], this.#store, parameters),
      close: () => {
        guest.fed = false;
      },
      subscribe: (topic) => void guest.topics.add(topic),
      publish: (topic, message) => {
        for (const each of this.#guests) {
          if (each.topics.has(topic) && !each.full) each.send("heard", [topic, message], message.length);
        }
      },
    });
  }

  async close(): Promise<void> {
    clearInterval(this.#healthCheck);
    await this.#writing;
    await this.#opening?.then(
      () => this.#store.close(),
      () => {},
    );
  }

  async #admit(guest: Guest, retention: readonly Retention[]): Promise<Head> {
    this.#opening ??= this.#open(retention);
    await this.#opening;
    // No await from here on, so that the feed goes on from exactly this head.
    guest.fed = true;
    guest.line.tell("health", [this.#healthy]);
    guest.line.tell("epochs", [this.#epochs]);
    return this.#head;
  }

  async #open(retention: readonly Retention[]): Promise<void> {
    this.#head = await this.#store.open(this.#feed(), retention);
    // Any node that is listed is of an earlier run, and would keep its leases and members until they lapsed.
    const tables = new ClusterTables(this.#store);
    await tables.create();
    await tables.removeAll();
  }

  #feed(): Feed {
    return {
      epochs: (epochs) => {
        this.#epochs = epochs;
        this.#broadcast("epochs", [epochs]);
      },
      entries: (entries) => {
        const last = entries.at(-1);
        if (!last) return;
        this.#head = { position: last.position, stamp: last.stamp };
        const packed = packEntries(entries);
        this.#broadcast("entries", [packed], packed.length);
      },
      jumped: (head) => {
        this.#head = head;
        this.#broadcast("jumped", [head]);
      },
    };
  }

  #broadcast<Name extends keyof GuestApi>(method: Name, parameters: Parameters<GuestApi[Name]>, bytes = 0): void {
    for (const guest of this.#guests) if (guest.fed) guest.send(method, parameters, bytes);
  }

  #checkHealth(): void {
    if (!this.#opening || this.#store.healthy === this.#healthy) return;
    this.#healthy = this.#store.healthy;
    this.#broadcast("health", [this.#healthy]);
  }

  #commit(appends: readonly Append[]): Promise<readonly Outcome[]> {
    return new Promise((resolve, reject) => {
      this.#batches.push({ appends, resolve, reject });
      this.#writing ??= this.#write();
    });
  }

  async #write(): Promise<void> {
    do {
      await Promise.all([...this.#guests].filter(({ full }) => full).map((guest) => guest.room(this.#patience)));
      const batches = this.#batches.splice(0);
      try {
        const outcomes = await this.#store.commit(batches.flatMap(({ appends }) => appends));
        let next = 0;
        for (const { appends, resolve } of batches) {
          resolve(outcomes.slice(next, next + appends.length));
          next += appends.length;
        }
      } catch (error) {
        for (const { reject } of batches) reject(error);
      }
      this.#checkHealth();
    } while (this.#batches.length > 0);
    this.#writing = undefined;
  }
}
