import type { Gap } from "../../hub/sink.js";
import type { Entry } from "../../log/store.js";

/** Something that happened on a channel, other than a message. */
export interface Happening {
  readonly op: "join" | "leave" | "occupied" | "vacated" | "cache_miss";
  readonly channel: string;
  readonly user?: string;
}

/** A request that is ready but for its signature, which may depend on when it is sent. */
export interface Parcel {
  readonly body: Buffer;
  headers(): Record<string, string>;
}

/** How a kind of receiver wants its events. Each is a JSON object as text, or undefined if the format has none for it. */
export interface Format {
  message(entry: Entry, match: string | undefined): string | undefined;
  happening(happening: Happening, entry: Entry): string;
  gap(gap: Gap): string;
  /** `id` is the same whenever the same events are sent. */
  wrap(events: readonly string[], id: string): Parcel;
}
