// The application's code runs behind these, so that a fault in it harms only its own call.
import { DURATION_HINT, parseDuration } from "../wire/duration.js";
import { TidewireError } from "../wire/errors.js";

const LONGEST_TIMER = 2 ** 31 - 1;

/** What a client sent. Nothing has checked its shape, so annotate and validate it as you would a request's body. */
// biome-ignore lint/suspicious/noExplicitAny: `unknown` would refuse every handler that declares what it expects.
export type Untyped = any;

/** Milliseconds, or a duration such as "2s" or "forever". */
export type Timeout = number | string;

/** Calls the application, and hands what it throws, now or later, to `report`. Returns a promise if it is still busy. */
export function shielded(call: () => unknown, report: (error: unknown) => void): Promise<unknown> | undefined {
  try {
    const result = call();
    if (typeof (result as PromiseLike<unknown>)?.then === "function") return Promise.resolve(result).catch(report);
  } catch (error) {
    report(error);
  }
  return undefined;
}

export function checkHandler(handler: unknown): void {
  if (typeof handler !== "function") throw new TypeError(`A handler must be a function, not ${typeof handler}.`);
}

export function millisecondsOf(timeout: Timeout): number {
  const milliseconds = typeof timeout === "string" ? parseDuration(timeout) : timeout;
  if (typeof milliseconds === "number" && milliseconds >= 0) return Math.min(milliseconds, LONGEST_TIMER);
  throw new TidewireError("bad_request", `"timeout" must be milliseconds, or ${DURATION_HINT}.`);
}

/** For a promise that callers may well not await, and whose failure must then not end the process. */
export function unawaitable<Value>(promise: Promise<Value>, report: (error: unknown) => void): Promise<Value> {
  promise.catch(report);
  return promise;
}
