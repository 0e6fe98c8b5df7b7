// Who is on a channel: one list across protocols and nodes. src/presence/ implements it.

export interface Presentee {
  readonly user: string;
  readonly info?: unknown;
  /** The id is only the client's word for itself. Such a member never merges with, or passes for, a real user. */
  readonly claimed?: boolean | undefined;
}

export interface PresenceEvent extends Presentee {
  /** "update" is a change of `info` alone. */
  readonly type: "join" | "leave" | "update";
  readonly channel: string;
  /** Members on the channel after this event. */
  readonly count: number;
  /** The stamp and position of the log entry that made it so. */
  readonly stamp: bigint;
  readonly position: number;
}

/** One connection's hold on a place in the list. A member stays while anyone, on any node, holds one. */
export interface Seat {
  /** Resolves once the member is in this node's list. Rejects as `unavailable`, in which case the seat is given up. */
  readonly taken: Promise<void>;
  update(info: unknown): Promise<void>;
  /** A link that dropped keeps its place for the grace period; a deliberate leave does not. Later calls do nothing. */
  leave(how: "dropped" | "deliberate"): void;
}

export interface Presence {
  /** The caller has checked the right to subscribe, and that the channel has presence. */
  join(channel: string, member: Presentee): Seat;
  count(channel: string): number;
  members(channel: string): Iterable<Presentee>;
  /** The channels that have members. */
  channels(): Iterable<string>;
  /** Hears the events of every channel, in log order, each just after the list has changed. */
  watch(listener: (event: PresenceEvent) => void): () => void;
}
