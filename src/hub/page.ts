import type { Entry } from "../log/store.js";
import type { Point } from "../log/timeline.js";
import { MAX_REQUEST_BYTES } from "../wire/protocol.js";
import type { Heard } from "./poll.js";
import type { Gap } from "./sink.js";

/** What the envelope of a message or a gap may add to a payload, with the longest names escaped. */
export const envelopeBytes = ({ channel, event = "", user = "" }: Pick<Entry, "channel" | "event" | "user">): number =>
  160 + 3 * (2 * channel.length + event.length + user.length);

/** A page as it fills. Only something that does not fit makes it full, and so shows that there is more. */
export class Page {
  readonly messages: Heard[] = [];
  readonly gaps: Gap[] = [];
  /** The last thing that went in. */
  reached: Point;
  bytes = 0;
  full = false;
  readonly #limit: number;

  constructor(start: Point, limit: number) {
    this.reached = start;
    this.#limit = limit;
  }

  add({ entry, match }: Heard): void {
    this.#weigh(Buffer.byteLength(entry.data) + envelopeBytes(entry), this.messages.length >= this.#limit);
    if (this.full) return;
    this.messages.push({ entry, match });
    this.reached = { position: entry.position, stamp: entry.offset === 0 ? entry.stamp : undefined };
  }

  addGap(gap: Gap): void {
    // The next page would not report one at the position that it starts from, so that one has to fit.
    const advances = gap.position > this.reached.position;
    if (advances) this.#weigh(envelopeBytes(gap), false);
    if (this.full) return;
    this.gaps.push(gap);
    if (advances) this.reached = { position: gap.position };
  }

  #weigh(bytes: number, isOneTooMany: boolean): void {
    this.full ||= isOneTooMany || (this.bytes > 0 && this.bytes + bytes > MAX_REQUEST_BYTES);
    this.bytes += bytes;
  }
}
