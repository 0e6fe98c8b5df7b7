import { TidewireError } from "../wire/errors.js";

const MAX_WAITING = 1000;
const MAX_ATTEMPTS = 10;

/** The message of a guard that fails when what was read has since changed. */
export const STALE = "Someone else changed this at the same moment. Try again.";

/**
 * For work that reads, decides and then commits. On this node, work with the same key takes turns.
 * Another node can still come between, so work that fails as `STALE` is run again.
 */
export class Turns {
  readonly #lines = new Map<string, { last: Promise<unknown>; waiting: number }>();

  async take<Result>(key: string, work: () => Promise<Result>): Promise<Result> {
    const line = this.#lines.get(key) ?? { last: Promise.resolve(), waiting: 0 };
    if (line.waiting >= MAX_WAITING) {
      throw new TidewireError("rate_limited", `${MAX_WAITING} requests like this one are waiting. Try again shortly.`);
    }
    this.#lines.set(key, line);
    line.waiting++;
    const result = line.last.then(() => untilFresh(work));
    line.last = result.catch(() => {});
    try {
      return await result;
    } finally {
      if (--line.waiting === 0) this.#lines.delete(key);
    }
  }
}

async function untilFresh<Result>(work: () => Promise<Result>): Promise<Result> {
  for (let attempt = 1; ; attempt++) {
    try {
      return await work();
    } catch (error) {
      if (attempt === MAX_ATTEMPTS || !(error instanceof TidewireError) || error.message !== STALE) throw error;
    }
  }
}
