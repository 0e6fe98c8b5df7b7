// A cache channel's last event is read from the log, so it is the same on every node and outlasts a restart.
import { SERVER } from "../../access/principal.js";
import type { Core } from "../../core/core.js";
import { scan } from "../../hub/history.js";
import type { Entry } from "../../log/store.js";
import { encodeEvent, originOf } from "./events.js";

export const CACHE_MS = 30 * 60_000;

export interface Cached {
  readonly entry: Entry | undefined;
  /** The head of the log when it was looked up. */
  readonly position: number;
}

export async function readCache({ hub, log }: Core, channel: string): Promise<Cached> {
  await log.store.sync();
  const { position } = hub;
  for await (const entry of scan(hub, SERVER, [channel], { through: position, limit: 16, backward: true })) {
    if (entry.time <= Date.now() - CACHE_MS) break;
    if (!originOf(entry)?.client && encodeEvent(entry) !== undefined) return { entry, position };
  }
  return { entry: undefined, position };
}
