import { TidewireError } from "../../wire/errors.js";

/** The events that the server has sent, and whose acks it is waiting for. */
export class Asks {
  readonly #waiting = new Map<number, { resolve(value: unknown): void; reject(reason: unknown): void }>();
  #nextId = 0;

  /** `send` emits the event with the id that it is given. */
  ask(signal: AbortSignal, send: (id: number) => void): Promise<unknown> {
    const id = this.#nextId++;
    const giveUp = () => this.#waiting.get(id)?.reject(signal.reason);
    return new Promise((resolve, reject) => {
      signal.throwIfAborted();
      signal.addEventListener("abort", giveUp);
      this.#waiting.set(id, { resolve, reject });
      send(id);
    }).finally(() => {
      signal.removeEventListener("abort", giveUp);
      this.#waiting.delete(id);
    });
  }

  get size(): number {
    return this.#waiting.size;
  }

  /** An ack that nobody waits for is late, and is dropped. */
  settle(id: number, value: unknown): void {
    this.#waiting.get(id)?.resolve(value);
  }

  close(): void {
    for (const { reject } of this.#waiting.values()) reject(gone());
  }
}

export const gone = (): TidewireError => new TidewireError("unavailable", "The client left before it answered.");
