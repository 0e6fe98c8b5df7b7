// What passes between the primary, which has the log, and its workers.
import { deserialize, serialize } from "node:v8";
import { packAttributes, toEntry, unpackContent } from "../../log/entries.js";
import type { Append, Entry, Head, Outcome, Placement, Retention, Store } from "../../log/store.js";
import type { Epoch } from "../../log/timeline.js";
import { type ErrorBody, TidewireError } from "../../wire/errors.js";

/** The store's methods whose parameters and results need no conversion. */
export type Relayed = Omit<Store, "healthy" | "open" | "commit" | "close">;

type PackedOutcome = readonly Placement[] | ErrorBody;

export interface HostApi {
  /** The feed begins with the epochs, and continues from the returned head. */
  open(retention: readonly Retention[]): Promise<Head>;
  commit(appends: readonly Append[]): Promise<PackedOutcome[]>;
  relay(method: keyof Relayed, parameters: unknown[]): unknown;
  close(): void;
  subscribe(topic: string): void;
  publish(topic: string, message: string): void;
}

export interface GuestApi {
  epochs(epochs: readonly Epoch[]): void;
  entries(packed: Buffer): void;
  jumped(head: Head): void;
  health(healthy: boolean): void;
  heard(topic: string, message: string): void;
}

type Packed = [channel: string, attributes: string, data: string, position: number, offset: number, stamp: bigint];

/** Done once for all workers. Sending the result is a copy of bytes. */
export function packEntries(entries: readonly Entry[]): Buffer {
  const pack = (entry: Entry): Packed => {
    return [entry.channel, packAttributes(entry), entry.data, entry.position, entry.offset, entry.stamp];
  };
  return serialize(entries.map(pack));
}

export function unpackEntries(bytes: Buffer): Entry[] {
  return (deserialize(bytes) as Packed[]).map(([channel, attributes, data, position, offset, stamp]) =>
    toEntry(unpackContent(channel, attributes, data), position, offset, stamp),
  );
}

export function packOutcome(outcome: Outcome): PackedOutcome {
  if (outcome instanceof TidewireError) return outcome.toJSON();
  // A store may give whole entries as placements, and the worker has been fed those already.
  return outcome.map(({ position, offset, stamp, duplicate }) =>
    duplicate ? { position, offset, stamp, duplicate } : { position, offset, stamp },
  );
}

export function unpackOutcome(outcome: PackedOutcome): Outcome {
  return "code" in outcome ? new TidewireError(outcome.code, outcome.message) : outcome;
}
