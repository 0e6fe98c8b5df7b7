import type { Caller } from "../access/principal.js";
import type { Entry } from "../log/store.js";
import type { TidewireError } from "../wire/errors.js";
import type { GapReason } from "../wire/protocol.js";

/**
 * Turns an entry into what a sink writes, or into undefined to skip it. `match` is the pattern that delivered it.
 * Sinks with the same encoder share its result, so it must depend on nothing else.
 */
export type Encoder<Encoded> = (entry: Entry, match: string | undefined) => Encoded | undefined;

/** One object for all who receive the same encoding of an entry. Links share bytes by its identity. */
export interface Delivery<Encoded> {
  readonly entry: Entry;
  readonly match: string | undefined;
  readonly encoded: Encoded;
}

export interface Gap {
  readonly channel: string;
  readonly match: string | undefined;
  readonly reason: GapReason;
  /** Where the subscriber stands once it has been told. */
  readonly position: number;
}

/** Where a tail writes. It is called in log order, and must not throw. */
export interface Sink<Encoded = unknown> extends Caller {
  readonly encoder: Encoder<Encoded>;
  /** While true, its tails stop and fall behind. Call their `resume` when it clears. */
  readonly congested: boolean;
  deliver(delivery: Delivery<Encoded>): void;
  gap(gap: Gap): void;
  /** A new token or rule no longer allows `name`, which its tail has dropped. */
  denied(name: string, error: TidewireError): void;
  /** The tail was behind, and is now live. */
  caughtUp?(names: Iterable<string>): void;
}

/** Where a tail begins. */
export interface Start {
  readonly position: number;
  readonly stamp?: bigint | undefined;
  /** Set when the cursor could not be honoured. */
  readonly gap?: GapReason;
  /** Set when it comes from no cursor, but from what is kept. What is gone already is then no gap. */
  readonly fresh?: true;
}

/** For sinks that want entries as they are. */
export const unencoded: Encoder<Entry> = (entry) => entry;
