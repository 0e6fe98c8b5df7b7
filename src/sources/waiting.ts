import { setTimeout as sleep } from "node:timers/promises";

const FIRST_RETRY_MS = 100;
const SLOWEST_RETRY_MS = 3000;

/** Waits longer after each failure. Rejects when `signal` aborts. */
export function backOff(failures: number, signal: AbortSignal): Promise<void> {
  const longest = Math.min(FIRST_RETRY_MS * 2 ** failures, SLOWEST_RETRY_MS);
  return sleep(longest * (0.5 + Math.random() / 2), undefined, { signal });
}

export class Timeout extends Error {}

/** Settles as `work` does, unless time runs out first. */
export async function within<Result>(milliseconds: number, work: Promise<Result>): Promise<Result> {
  let timer: NodeJS.Timeout | undefined;
  const late = new Promise<never>((_, reject) => {
    timer = setTimeout(() => reject(new Timeout(`No answer within ${milliseconds} ms.`)), milliseconds);
  });
  return Promise.race([work, late]).finally(() => clearTimeout(timer));
}

/** Runs `work` with a signal that aborts when it ends, or when `parent` aborts. It leaves nothing on `parent`. */
export async function scoped<Result>(
  parent: AbortSignal,
  work: (scope: AbortController) => Promise<Result>,
): Promise<Result> {
  parent.throwIfAborted();
  const scope = new AbortController();
  const abort = () => scope.abort(parent.reason);
  parent.addEventListener("abort", abort);
  try {
    return await work(scope);
  } finally {
    parent.removeEventListener("abort", abort);
    scope.abort();
  }
}

/** Rejects with the signal's reason. */
export function whenAborted(signal: AbortSignal): Promise<never> {
  return new Promise((_, reject) => signal.addEventListener("abort", () => reject(signal.reason)));
}

/** Why a connection failed. `fetch` hides that in a cause, and a host with several addresses in a list. */
export function faultOf(thrown: unknown): string {
  if (thrown instanceof AggregateError) return faultOf(thrown.errors[0]);
  if (thrown instanceof TypeError && thrown.cause) return faultOf(thrown.cause);
  return thrown instanceof Error ? thrown.message : String(thrown);
}
