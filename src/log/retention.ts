import { isReserved } from "../wire/names.js";
import { ruleFor } from "../wire/rules.js";
import type { Retention } from "./store.js";

const DAY = 86_400_000;

export const DEFAULT_RETENTION: Retention = { match: "*", maxAge: DAY, maxMessages: Number.POSITIVE_INFINITY };

export function retentionFor(rules: readonly Retention[], channel: string): Retention {
  return ruleFor(rules, channel) ?? DEFAULT_RETENTION;
}

/** When a channel whose last message was removed at `now` may be forgotten. The server's own never are. */
export function forgetAt(channel: string, now: number): number {
  return isReserved(channel) ? Number.POSITIVE_INFINITY : now + 30 * DAY;
}
