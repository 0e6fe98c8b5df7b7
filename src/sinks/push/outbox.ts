import { setMaxListeners } from "node:events";
import { setTimeout as sleep } from "node:timers/promises";
import pLimit from "p-limit";
import type { Logger } from "../../observe/logger.js";
import { messageOf, TidewireError } from "../../wire/errors.js";

const CONCURRENT_SENDS = 64;
/** For each recipient. Past this the oldest that is not yet under way is dropped: nobody reads that many notifications. */
const MAX_QUEUED = 20;
const RETRY_DELAYS_MS = [1000, 5000, 30_000];

type Send<Item> = (item: Item, signal: AbortSignal) => Promise<void>;

/** A queue for each recipient, so that one whose push service is slow or down holds up nobody else. */
export class Outbox<Item> {
  readonly #queues = new Map<string, { items: Item[]; drained?: Promise<void> }>();
  readonly #sending = pLimit(CONCURRENT_SENDS);
  readonly #closing = new AbortController();
  readonly #send: Send<Item>;
  readonly #logger: Logger;

  constructor(send: Send<Item>, logger: Logger) {
    this.#send = send;
    this.#logger = logger;
    setMaxListeners(0, this.#closing.signal);
  }

  add(recipient: string, item: Item): void {
    const queue = this.#queues.get(recipient) ?? { items: [] };
    this.#queues.set(recipient, queue);
    if (queue.items.push(item) > MAX_QUEUED) queue.items.splice(1, 1);
    queue.drained ??= this.#drain(recipient, queue.items);
  }

  /** The oldest unfinished item of each recipient. */
  heads(): (Item | undefined)[] {
    return Array.from(this.#queues.values(), ({ items }) => items[0]);
  }

  /** What was unfinished stays in `heads`. */
  async close(): Promise<void> {
    this.#closing.abort();
    await Promise.all(Array.from(this.#queues.values(), ({ drained }) => drained));
  }

  async #drain(recipient: string, items: Item[]): Promise<void> {
    for (; items.length > 0; items.shift()) if (!(await this.#settle(items[0] as Item))) return;
    this.#queues.delete(recipient);
  }

  /** Sends it, or gives it up. Returns false if the outbox closed first. */
  async #settle(item: Item): Promise<boolean> {
    const { signal } = this.#closing;
    for (let attempt = 0; !signal.aborted; attempt++) {
      try {
        await this.#sending(() => (signal.aborted ? Promise.reject(signal.reason) : this.#send(item, signal)));
        return true;
      } catch (error) {
        const delay =
          error instanceof TidewireError && error.code !== "unavailable" ? undefined : RETRY_DELAYS_MS[attempt];
        if (delay === undefined) {
          this.#logger.warn({ reason: messageOf(error) }, "A push notification was given up");
          return true;
        }
        await sleep(delay, undefined, { signal }).catch(() => {});
      }
    }
    return false;
  }
}
