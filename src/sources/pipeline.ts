import { setMaxListeners } from "node:events";
import { setImmediate as nextTurn } from "node:timers/promises";
import type { Log } from "../log/log.js";
import type { Placement, Statement } from "../log/store.js";
import { messageOf } from "../wire/errors.js";
import { MAX_MESSAGES } from "../wire/protocol.js";
import type { Delivery } from "./broker.js";
import type { Converted, Converter } from "./converter.js";
import type { Health } from "./health.js";
import { Undeliverable } from "./template.js";
import { backOff } from "./waiting.js";

/** Past either, the source stops reading from its broker. */
const MAX_HELD_MESSAGES = 10_000;
const MAX_HELD_BYTES = 16 * 1024 * 1024;
const BATCH_BYTES = 1024 * 1024;

interface Held {
  readonly delivery: Delivery;
  converted?: Converted;
}

interface Parts {
  readonly log: Log;
  readonly converter: Converter;
  readonly health: Health;
  /** The lease's. A node that has lost the source stores nothing more for it. */
  readonly guard: readonly Statement[];
}

function lookupsController(): AbortController {
  const controller = new AbortController();
  setMaxListeners(0, controller.signal);
  return controller;
}

/** Converts messages side by side, stores them in the order in which they came, and only then acknowledges them. */
export class Pipeline {
  /** Messages that were taken and are not yet stored. */
  size = 0;
  readonly #parts: Parts;
  readonly #closing = new AbortController();
  /** Oldest first. It leaves out the batch that is being stored. */
  #held: Held[] = [];
  #lookups = lookupsController();
  #storing = false;
  #bytes = 0;
  #watchers: (() => void)[] = [];

  constructor(parts: Parts) {
    this.#parts = parts;
  }

  get full(): boolean {
    return this.size >= MAX_HELD_MESSAGES || this.#bytes >= MAX_HELD_BYTES;
  }

  take(delivery: Delivery): void {
    const held = { delivery };
    this.size++;
    this.#bytes += delivery.body.length;
    this.#held.push(held);
    this.#convert(held);
  }

  room(): Promise<void> {
    return this.#until(() => !this.full);
  }

  emptied(): Promise<void> {
    return this.#until(() => this.size === 0);
  }

  /** For when a connection ends: the broker will send these again, and storing them now would make two of each. */
  dropUnacknowledged(): void {
    const dropped = this.#held.filter(({ delivery }) => delivery.acknowledge);
    if (dropped.length === 0) return;
    this.#held = this.#held.filter(({ delivery }) => !delivery.acknowledge);
    this.#release(dropped);
    this.#lookups.abort();
    this.#lookups = lookupsController();
    for (const held of this.#held) if (!held.converted) this.#convert(held);
    this.#wakeStore();
  }

  /** Makes dead letters of the messages that still wait for a lookup. */
  giveUpLookups(): void {
    this.#lookups.abort(new Undeliverable("The source stopped while the message waited for a lookup."));
  }

  /** Gives up what it still holds. */
  close(): void {
    this.#lookups.abort();
    this.#closing.abort();
    this.#release([]);
  }

  /** All are converted at once, so that no number of stuck lookups can keep a good one from showing that the service is up. */
  #convert(held: Held): void {
    const { signal } = this.#lookups;
    this.#parts.converter.convert(held.delivery, signal).then(
      (converted) => {
        held.converted = converted;
        this.#wakeStore();
      },
      (error) => signal.aborted || this.#unlessClosed(error),
    );
  }

  #wakeStore(): void {
    if (!this.#storing) this.#store().catch(this.#unlessClosed);
  }

  /** One batch at a time, so that a retry is never overtaken. */
  async #store(): Promise<void> {
    this.#storing = true;
    // Let the rest of this turn's input join the first batch.
    await nextTurn();
    const { health } = this.#parts;
    for (let batch = this.#nextBatch(); batch.length > 0; batch = this.#nextBatch()) {
      const placements = await this.#append(batch);
      for (const [index, { delivery, converted }] of batch.entries()) {
        if (placements[index]?.duplicate) health.duplicates++;
        else if (converted.isDeadLetter) health.countDeadLetter(converted.draft.channel);
        else health.stored++;
        delivery.acknowledge?.();
      }
      this.#release(batch);
    }
    this.#storing = false;
  }

  #nextBatch(): Required<Held>[] {
    let count = 0;
    let bytes = 0;
    for (const { converted } of this.#held) {
      if (!converted || count === MAX_MESSAGES || bytes >= BATCH_BYTES) break;
      bytes += converted.draft.data.length;
      count++;
    }
    return this.#held.splice(0, count) as Required<Held>[];
  }

  async #append(batch: readonly Required<Held>[]): Promise<readonly Placement[]> {
    const { log, health, guard } = this.#parts;
    const drafts = batch.map(({ converted }) => converted.draft);
    for (let failures = 0; ; failures++) {
      await log.room();
      this.#closing.signal.throwIfAborted();
      try {
        const placements = await log.append({ drafts, statements: guard.length > 0 ? guard : undefined });
        health.recover(log);
        return placements;
      } catch (error) {
        this.#closing.signal.throwIfAborted();
        health.fail(log, `Cannot store messages: ${messageOf(error)}`);
        await backOff(failures, this.#closing.signal);
      }
    }
  }

  #release(done: readonly Held[]): void {
    this.size -= done.length;
    for (const { delivery } of done) this.#bytes -= delivery.body.length;
    for (const wake of this.#watchers.splice(0)) wake();
  }

  async #until(condition: () => boolean): Promise<void> {
    while (!condition() && !this.#closing.signal.aborted) await new Promise<void>((wake) => this.#watchers.push(wake));
  }

  /** Storing ends by throwing when the pipeline closes. Anything else has stopped the source, and must be seen. */
  readonly #unlessClosed = (error: unknown): void => {
    if (!this.#closing.signal.aborted) this.#parts.health.fail(this, `The source has stopped: ${messageOf(error)}`);
  };
}
