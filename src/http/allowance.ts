const MAX_BYTES = 128 * 1024 * 1024;
/** How long a holder is safe from being evicted. */
const GRACE_MS = 2000;

/** A body this small is never counted, and so is served whatever else is under way. */
export const SMALL_BYTES = 64 * 1024;

/** Called to make a holder give up what it holds. It also names the holder. */
type Evict = () => void;

/** Bounds the memory of large bodies that wait on their peers, so that slow peers cannot keep it from quick ones. */
export class Allowance {
  /** Oldest first. */
  readonly #holders = new Map<Evict, { since: number; bytes: number }>();
  #bytes = 0;

  /** Notes how much a holder has now. */
  hold(evict: Evict, bytes: number): void {
    const held = this.#holders.get(evict);
    this.#bytes += bytes - (held?.bytes ?? 0);
    this.#holders.set(evict, { since: held?.since ?? Date.now(), bytes });
  }

  release(evict: Evict): void {
    this.#bytes -= this.#holders.get(evict)?.bytes ?? 0;
    this.#holders.delete(evict);
  }

  /** Whether it is within its limit, after evicting the oldest holders if it must and may. */
  makeRoom(now = Date.now()): boolean {
    for (const [evict, { since }] of this.#holders) {
      if (this.#bytes <= MAX_BYTES || now - since < GRACE_MS) break;
      this.release(evict);
      evict();
    }
    return this.#bytes <= MAX_BYTES;
  }
}
