import type { Config } from "../config/schema.js";
import { type Trace, UNCOUNTED } from "../observe/trace.js";
import { isPattern, isReserved, matches } from "../wire/names.js";
import { occupancyOf, type Place } from "./facts.js";
import type { Holds } from "./holds.js";

/**
 * Notes which channels have a subscriber on this node, a member or not. That costs a commit at each end,
 * so it is done only for channels whose occupancy a webhook reports.
 */
export class Occupancy {
  readonly #names: readonly string[];

  constructor({ webhooks }: Config, trace: Trace, holds: Holds) {
    const interested = webhooks.filter(({ events }) => events.includes("occupied") || events.includes("vacated"));
    this.#names = interested.flatMap(({ channels }) => channels);
    if (this.#names.length === 0) return;

    trace.watch(({ type, connection, channel }) => {
      if ((type !== "subscribe" && type !== "unsubscribe") || connection === UNCOUNTED) return;
      const place = this.placeFor(channel as string);
      if (!place) return;
      if (type === "subscribe") holds.take(place);
      // Always with grace, since a poller is away between any two requests.
      else holds.release(place, "dropped");
    });
  }

  /** The place that stands for a channel being occupied, if anyone wants to know. */
  placeFor(channel: string): Place | undefined {
    const wanted = !isPattern(channel) && !isReserved(channel) && this.#names.some((name) => matches(name, channel));
    return wanted ? occupancyOf(channel) : undefined;
  }
}
