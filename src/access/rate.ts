/** A caller may save up this many seconds' worth of commands. */
const BURST_SECONDS = 10;

/**
 * The generic cell rate algorithm: a caller's whole state is one number, the time until which it has paid.
 * Returns that time after one more command.
 */
export function charge(paidUntil: number, perSecond: number, now: number): number {
  return Math.max(paidUntil, now) + 1000 / perSecond;
}

/** Milliseconds until a caller who has paid until then may send another command. */
export function waitFor(paidUntil: number, perSecond: number, now: number): number {
  return Math.max(0, Math.floor(charge(paidUntil, perSecond, now) - now - BURST_SECONDS * 1000));
}

/** Rates for callers that have no connection to carry theirs. It remembers those of the last 10 to 20 seconds. */
export class RateLimiter {
  #current = new Map<string, number>();
  #previous = new Map<string, number>();
  #turnAt = 0;

  /** Counts a command and returns 0, or else returns how many milliseconds to wait. */
  take(caller: string, perSecond: number, now = Date.now()): number {
    if (perSecond === 0) return 0;
    if (now >= this.#turnAt) {
      this.#previous = this.#current;
      this.#current = new Map();
      this.#turnAt = now + BURST_SECONDS * 1000;
    }
    const paidUntil = this.#current.get(caller) ?? this.#previous.get(caller) ?? 0;
    const wait = waitFor(paidUntil, perSecond, now);
    if (wait === 0) this.#current.set(caller, charge(paidUntil, perSecond, now));
    return wait;
  }
}
