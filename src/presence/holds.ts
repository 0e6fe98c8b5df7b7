import { setTimeout as sleep } from "node:timers/promises";
import type { Logger } from "../observe/logger.js";
import { publicError, TidewireError } from "../wire/errors.js";
import type { Place } from "./facts.js";
import { BATCH_SIZE, type Ledger } from "./ledger.js";

const RETRY_MS = 500;

/** This node's interest in one place. It lasts while anyone sits there, or a dropped link's grace is running. */
interface Hold {
  sitters: number;
  grace: NodeJS.Timeout | undefined;
  info: string | undefined;
  /** Held for as long as this one is: taken before it, and let go after it. */
  readonly within: Place | undefined;
  /** Whether the ledger is known to say what this does. */
  recorded: boolean;
}

interface Waiter {
  resolve(): void;
  reject(error: TidewireError): void;
}

/** Counts who sits where on this node, and keeps the ledger up with that, many places to a commit. */
export class Holds {
  readonly #node: string;
  readonly #ledger: Ledger;
  readonly #graceMs: number;
  readonly #logger: Logger;
  readonly #holds = new Map<Place, Hold>();
  /** The places to write, oldest first, and who waits for each. A place is listed once, however often it changes. */
  readonly #unwritten = new Map<Place, Waiter[]>();
  readonly #closing = new AbortController();
  #writing: Promise<void> | undefined;

  constructor(node: string, ledger: Ledger, graceMs: number, logger: Logger) {
    this.#node = node;
    this.#ledger = ledger;
    this.#graceMs = graceMs;
    this.#logger = logger;
  }

  take(place: Place, within?: Place): void {
    let hold = this.#holds.get(place);
    if (!hold) {
      if (within) this.take(within);
      hold = { sitters: 0, grace: undefined, info: undefined, within, recorded: false };
      this.#holds.set(place, hold);
      this.#enqueue(place);
    }
    hold.sitters++;
    clearTimeout(hold.grace);
    hold.grace = undefined;
  }

  /**
   * Resolves once the ledger has a place that was taken, with `info` if that is given.
   * `listed` is the info in the roster, which another node may have set since this one did.
   */
  record(place: Place, info: string | undefined, listed: string): Promise<void> {
    const hold = this.#holds.get(place);
    if (!hold || this.#closing.signal.aborted) return Promise.reject(shuttingDown());
    const isNews = info !== undefined && (info !== hold.info || info !== listed);
    if (hold.recorded && !isNews) return Promise.resolve();
    hold.info = info ?? hold.info;
    hold.recorded = false;
    return new Promise((resolve, reject) => this.#enqueue(place).push({ resolve, reject }));
  }

  release(place: Place, how: "dropped" | "deliberate"): void {
    const hold = this.#holds.get(place);
    if (!hold) return;
    hold.sitters--;
    if (how === "dropped" && this.#graceMs > 0) {
      clearTimeout(hold.grace);
      hold.grace = setTimeout(() => {
        hold.grace = undefined;
        this.#dropIfIdle(place, hold);
      }, this.#graceMs).unref();
    }
    this.#dropIfIdle(place, hold);
  }

  /** Checks every place again, when the ledger may have changed behind this node's back. */
  async rewrite(): Promise<void> {
    for (const place of this.#holds.keys()) this.#enqueue(place);
    for (const place of await this.#ledger.placesOf(this.#node)) this.#enqueue(place);
  }

  /** The rows stay, so that a member who moves to another node in time never leaves. A survivor sweeps up the rest. */
  async close(): Promise<void> {
    this.#closing.abort();
    await this.#writing;
    for (const hold of this.#holds.values()) clearTimeout(hold.grace);
    this.#holds.clear();
    this.#refuseWaiters(shuttingDown());
  }

  #dropIfIdle(place: Place, hold: Hold): void {
    if (hold.sitters > 0 || hold.grace) return;
    this.#holds.delete(place);
    this.#enqueue(place);
    if (hold.within) this.release(hold.within, "deliberate");
  }

  #enqueue(place: Place): Waiter[] {
    const waiters = this.#unwritten.get(place) ?? [];
    this.#unwritten.set(place, waiters);
    this.#writing ??= this.#write();
    return waiters;
  }

  async #write(): Promise<void> {
    const { signal } = this.#closing;
    // Let the rest of this turn's changes join the first batch.
    await new Promise(setImmediate);
    while (this.#unwritten.size > 0 && !signal.aborted) {
      try {
        await this.#writeBatch();
      } catch (error) {
        this.#logger.debug({ err: error }, "Presence could not be written, and will be tried again");
        this.#refuseWaiters(publicError(error));
        await sleep(RETRY_MS, undefined, { signal }).catch(() => {});
      }
    }
    this.#writing = undefined;
  }

  async #writeBatch(): Promise<void> {
    const batch = [];
    for (const [place, waiters] of this.#unwritten) {
      const hold = this.#holds.get(place);
      this.#unwritten.delete(place);
      if (batch.push({ place, held: hold !== undefined, info: hold?.info, hold, waiters }) === BATCH_SIZE) break;
    }
    try {
      await this.#ledger.grant(this.#node, batch);
    } catch (error) {
      for (const { place, waiters } of batch) this.#enqueue(place).push(...waiters);
      throw error;
    }
    for (const { hold, info, waiters } of batch) {
      if (hold) hold.recorded = hold.info === info;
      for (const waiter of waiters) waiter.resolve();
    }
  }

  #refuseWaiters(error: TidewireError): void {
    for (const waiters of this.#unwritten.values()) for (const waiter of waiters.splice(0)) waiter.reject(error);
  }
}

const shuttingDown = () => new TidewireError("unavailable", "The server is shutting down. Try again shortly.");
