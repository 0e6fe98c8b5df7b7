import type { Core } from "../../core/core.js";
import { matches } from "../../wire/names.js";

export const CACHE_MISS_CHANNEL = "@system.cache-misses";

/** Tells the webhooks that want to know that a Pusher cache channel had nothing for a subscriber. Never throws. */
export function reportCacheMiss({ config, log }: Core, channel: string): void {
  const wanted = config.webhooks.some(
    (hook) =>
      hook.format === "pusher" &&
      hook.events.includes("cache_miss") &&
      hook.channels.some((name) => matches(name, channel)),
  );
  if (!wanted) return;
  const data = JSON.stringify({ op: "cache_miss", channel });
  // It is only a hint, and the next subscriber raises it again.
  log.append({ drafts: [{ channel: CACHE_MISS_CHANNEL, data, stored: true }] }).catch(() => {});
}
