// The contract between the log and what holds it: SQLite, PostgreSQL, or another process. test/log/contract.ts checks it.
import type { TidewireError } from "../wire/errors.js";
import type { Epoch } from "./timeline.js";

/** What a message says, apart from its place in the log. */
export interface Content {
  readonly channel: string;
  /** Valid JSON on one line. */
  readonly data: string;
  readonly event?: string | undefined;
  readonly user?: string | undefined;
  readonly encoding?: "base64" | undefined;
  /** What only one protocol understands, under that protocol's name. Native clients never see it. */
  readonly meta?: Readonly<Record<string, unknown>> | undefined;
}

export interface Draft extends Content {
  /** False for a message that is only passed on. */
  readonly stored: boolean;
  /** The idempotency key, already joined with its publisher. It is scoped to the channel, and holds no line break or tab. */
  readonly key?: string | undefined;
}

export interface Entry extends Content {
  /** Its place in the log: 1, 2, 3… A message that is not stored has that of the stored one before it. */
  readonly position: number;
  /** Its place in the channel: 1, 2, 3… 0 if it is not stored. */
  readonly offset: number;
  /** Unix time in 100 ns. It rises with every entry, stored or not. */
  readonly stamp: bigint;
  /** The stamp in milliseconds. */
  readonly time: number;
}

/** Where a draft went. For a repeated key, where the first one went. */
export interface Placement {
  readonly position: number;
  readonly offset: number;
  readonly stamp: bigint;
  readonly duplicate?: true;
}

export type SqlValue = string | number | null;
export type Row = Record<string, SqlValue>;

/** Stands for a number that is only known at commit: that of the append's draft with this index. */
export interface PlacedValue {
  readonly draft: number;
  readonly field: "position" | "offset" | "time";
}

/** SQL that SQLite and PostgreSQL both accept, with `?` for parameters. Columns are TEXT or BIGINT. */
export interface Statement {
  readonly sql: string;
  readonly parameters?: readonly (SqlValue | PlacedValue)[];
  /** Makes the statement a guard: if it returns no row, its append fails as `conflict` with this message. */
  readonly orElse?: string;
}

/** Replaces the payload of a stored message, and removes the old one from the store's files. */
export interface Erasure {
  readonly channel: string;
  readonly offset: number;
  readonly data: string;
}

/** Takes effect whole or not at all. If it has drafts and all are duplicates, the rest is skipped. */
export interface Append {
  readonly drafts: readonly Draft[];
  /** Changes to the caller's own tables. One that fails, fails this append alone. */
  readonly statements?: readonly Statement[] | undefined;
  readonly erasures?: readonly Erasure[] | undefined;
}

export type Outcome = readonly Placement[] | TidewireError;

export interface Query {
  /** Channel names and patterns. An entry that several match is returned once. */
  readonly names: readonly string[];
  /** Positions: from `after`, exclusive, to `through`, inclusive. */
  readonly after: number;
  readonly through: number;
  readonly limit: number;
  /** A slice stops short of this many payload bytes, but holds at least one entry. */
  readonly maxBytes: number;
  /** Takes the newest entries of the range instead of the oldest. */
  readonly backward?: boolean;
}

/** Retention removed messages of `channel`, the newest of them at `position`. */
export interface Removal {
  readonly channel: string;
  readonly position: number;
}

export interface Slice {
  /** Oldest first, in either direction. Never anything expired, swept or not. */
  readonly entries: readonly Entry[];
  /** What is missing from the part of the range that was read, oldest first. */
  readonly removals: readonly Removal[];
  /** Whether some of the range is still unread. A slice may be empty and still have more. */
  readonly more: boolean;
  /** Where to go on: the next `after`, or when reading backward the next `through`. */
  readonly next: number;
}

export interface Retention {
  /** As in a channel rule. The first that covers a channel decides. */
  readonly match: string;
  /** Milliseconds. Both limits may be `Infinity`. */
  readonly maxAge: number;
  readonly maxMessages: number;
}

export interface Head {
  readonly position: number;
  readonly stamp: bigint;
}

/** How a store tells its process what was committed, by anyone. */
export interface Feed {
  /** The whole list, whenever it grows, and before any entry of a new epoch. */
  epochs(epochs: readonly Epoch[]): void;
  /** Every entry once, in log order. Only one that is not stored, or already removed, may be missing. */
  entries(entries: readonly Entry[]): void;
  /** The feed cannot go on from where it was, as after a failover, and continues from `head`. */
  jumped(head: Head): void;
}

export interface Store {
  /** False while it cannot be reached or written to. */
  readonly healthy: boolean;
  /** Begins an epoch, tells `feed` the epochs, and from then on feeds it all that follows the returned head. */
  open(feed: Feed, retention: readonly Retention[]): Promise<Head>;
  /** Resolves once all is synced to disk and fed. Rejects with `unavailable` if the batch failed. One runs at a time. */
  commit(appends: readonly Append[]): Promise<readonly Outcome[]>;
  /** Resolves once everything committed before the call, on any node, has been fed. */
  sync(): Promise<void>;
  read(query: Query): Promise<Slice>;
  /** A position that parts the kept entries into those stamped up to `stamp`, and those after. */
  seek(stamp: bigint): Promise<number>;
  /** The channel's newest offset, whether or not that message is kept. 0 if it has none. */
  lastOffset(channel: string): Promise<number>;
  /** Channels that have had messages, by name: those that start with `prefix` and sort after `after`. */
  channels(prefix: string, after: string, limit: number): Promise<{ channel: string; lastOffset: number }[]>;
  /** Runs one statement by itself. To change several things at once, commit an append. */
  query(statement: Statement): Promise<Row[]>;
  /** Runs those of an owner's schema steps that have not run yet, and records them in the table `migrations`. */
  migrate(owner: string, steps: readonly (readonly string[])[]): Promise<void>;
  setRetention(retention: readonly Retention[]): Promise<void>;
  sizeInBytes(): Promise<number>;
  close(): Promise<void>;
}
