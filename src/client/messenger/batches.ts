import { ClientError } from "../errors.js";
import { isPassing } from "./http.js";

const MAX_WAITING = 10_000;
const MAX_BATCH = 1000;
/** In characters of JSON, which keeps a request well within what the server takes. */
const MAX_BATCH_LENGTH = 1024 * 1024;

interface Waiting<Item, Result> {
  readonly item: Item;
  readonly length: number;
  resolve(result: Result): void;
  reject(error: unknown): void;
}

/** One request at a time for each room, which keeps the order. What comes meanwhile goes together in the next. */
export class Batches<Item, Result> {
  readonly #queues = new Map<string, Waiting<Item, Result>[]>();
  readonly #submit: (room: string, items: Item[]) => Promise<Result[]>;

  constructor(submit: (room: string, items: Item[]) => Promise<Result[]>) {
    this.#submit = submit;
  }

  add(room: string, item: Item): Promise<Result> {
    return new Promise((resolve, reject) => {
      const queue = this.#queues.get(room);
      if (queue && queue.length >= MAX_WAITING) {
        throw new ClientError("discarded", `${MAX_WAITING} sends are waiting for this room. Await some first.`);
      }
      const waiting = { item, length: JSON.stringify(item).length, resolve, reject };
      if (queue) queue.push(waiting);
      else void this.#drain(room, [waiting]);
    });
  }

  async #drain(room: string, queue: Waiting<Item, Result>[]): Promise<void> {
    this.#queues.set(room, queue);
    // Let the rest of this turn's calls join.
    await undefined;
    while (queue.length > 0) {
      let count = 0;
      for (let length = 0; count < Math.min(queue.length, MAX_BATCH) && length < MAX_BATCH_LENGTH; count++) {
        length += queue[count]?.length ?? 0;
      }
      await this.#settle(room, queue.splice(0, count));
    }
    this.#queues.delete(room);
  }

  async #settle(room: string, batch: Waiting<Item, Result>[]): Promise<void> {
    try {
      const results = await this.#submit(
        room,
        batch.map(({ item }) => item),
      );
      for (const [index, { resolve }] of batch.entries()) resolve(results[index] as Result);
    } catch (error) {
      if (batch.length === 1 || isPassing(error)) {
        for (const { reject } of batch) reject(error);
      } else {
        // One bad item fails its whole batch. Halving finds it, and lets the others through in order.
        await this.#settle(room, batch.slice(0, batch.length >> 1));
        await this.#settle(room, batch.slice(batch.length >> 1));
      }
    }
  }
}
