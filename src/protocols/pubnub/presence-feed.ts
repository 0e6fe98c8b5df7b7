// Presence events are never replayed from the log, but a poller is away between two requests. Every node keeps the
// recent ones under the log's stamps, so one timetoken covers them and the messages, wherever the next poll lands.
import type { Principal } from "../../access/principal.js";
import type { Core } from "../../core/core.js";
import type { PresenceEvent, Presentee } from "../../core/presence.js";
import { Audiences } from "../../hub/audiences.js";
import { unencoded } from "../../hub/sink.js";
import { stampAt, timeOf } from "../../log/entries.js";
import { isPattern, isReserved } from "../../wire/names.js";
import { PRESENCE_SUFFIX } from "./call.js";
import { addressed } from "./envelopes.js";
import { isContested, stateOf, uuidOf } from "./members.js";

const KEEP_MS = 5 * 60_000;
const MAX_EVENTS = 10_000;
const TIMEOUTS_CHANNEL = "@pubnub.timeouts";
/** A leave that follows a seat's lapse this closely was caused by it. */
const TIMEOUT_TO_LEAVE_MS = 5000;

export interface Happening extends PresenceEvent {
  readonly action: "join" | "leave" | "timeout" | "state-change";
  readonly contested: boolean;
}

const placeOf = (channel: string, { user, claimed }: Presentee) => JSON.stringify([channel, user, Boolean(claimed)]);

/** `name` is the channel or wildcard whose presence the client follows. */
export function presenceEnvelope(happening: Happening, name: string, reader: Principal): string {
  const { action, channel, contested, count, stamp } = happening;
  const timestamp = Math.floor(timeOf(stamp) / 1000);
  const data = happening.type === "leave" ? undefined : stateOf(happening);
  return JSON.stringify({
    ...addressed(channel + PRESENCE_SUFFIX, isPattern(name) ? name + PRESENCE_SUFFIX : undefined, stamp),
    d: { action, uuid: uuidOf(happening, reader, contested), timestamp, occupancy: count, data },
  });
}

export class PresenceFeed {
  readonly stop: () => void;
  readonly #core: Core;
  readonly #waiting = new Audiences<(channel: string) => void>();
  readonly #lapsed = new Set<string>();
  #recent: Happening[] = [];

  constructor(core: Core) {
    this.#core = core;
    this.stop = core.presence.watch((event) => this.#hear(event));
    core.hub.observe(TIMEOUTS_CHANNEL, ({ data: place }) => {
      this.#lapsed.add(place);
      setTimeout(() => this.#lapsed.delete(place), TIMEOUT_TO_LEAVE_MS).unref();
    });
  }

  /** Call it before giving up a seat that has lapsed, and every node will show the leave as a timeout. */
  announceTimeout(channel: string, member: Presentee): void {
    const { log, logger } = this.#core;
    log
      .append({ drafts: [{ channel: TIMEOUTS_CHANNEL, data: placeOf(channel, member), stored: false }] })
      .catch((error) => logger.debug({ err: error }, "A presence timeout will be shown as a leave"));
  }

  /** On every channel, oldest first. */
  after(stamp: bigint): Happening[] {
    return this.#recent.slice(this.#recent.findLastIndex((each) => each.stamp <= stamp) + 1);
  }

  /** Calls `listener` with the channel of each new event under `names`, until the returned function is called. */
  listen(names: readonly string[], listener: (channel: string) => void): () => void {
    const audiences = names.map((name) => this.#waiting.join(listener, name, undefined, unencoded));
    return () => {
      for (const audience of audiences) this.#waiting.leave(listener, audience);
    };
  }

  #hear(event: PresenceEvent): void {
    const { type, channel } = event;
    if (isReserved(channel)) return;
    const timedOut = type === "leave" && this.#lapsed.delete(placeOf(channel, event));
    const action = timedOut ? "timeout" : type === "update" ? "state-change" : type;
    this.#recent.push({ ...event, action, contested: isContested(this.#core, channel, event) });
    // Trimming copies the list, so it waits until there is a good deal to trim.
    const oldest = this.#recent[0] as Happening;
    if (this.#recent.length >= 2 * MAX_EVENTS || timeOf(oldest.stamp) < Date.now() - 2 * KEEP_MS) {
      this.#recent = this.after(stampAt(Date.now() - KEEP_MS)).slice(-MAX_EVENTS);
    }
    for (const { members } of this.#waiting.of(channel)) for (const listener of members) listener(channel);
  }
}
