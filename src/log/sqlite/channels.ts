import { isReserved } from "../../wire/names.js";
import { detach } from "../entries.js";
import { dueAfterAppend, retentionFor } from "../retention.js";
import type { Retention } from "../store.js";
import type { Database } from "./database.js";
import { readState } from "./format.js";
import { countLeading, lengthOf, positionAt, type Run, Runs, timeAt } from "./runs.js";

const MAX_CACHED = 50_000;

export interface Channel {
  readonly name: string;
  retention: Retention;
  lastOffset: number;
  /** The newest message that has been swept. */
  removedOffset: number;
  removedPosition: number;
  /** Nothing of it expires before this time. For an empty one, it is when it may be forgotten. */
  due: number;
  /** What its row says, if it has one. */
  savedDue: number | undefined;
  /** The marks of its newest messages, which are in no saved run yet. */
  unsaved: number[];
}

interface ChannelRow {
  last_offset: number;
  removed_offset: number;
  removed_position: number;
  due: number | null;
}

/** A message's place in its channel and in the log. */
export interface Place {
  readonly offset: number;
  readonly position: number;
}

/**
 * Each channel's offsets, and where its messages are. Commits only touch memory here. The rows are written behind
 * them, many messages at a time, and what a crash leaves unwritten is found again in the blocks.
 */
export class Channels {
  readonly runs: Runs;
  /** Those with unsaved marks, longest waiting first. */
  readonly dirty = new Set<Channel>();
  unsavedCount = 0;
  /** The newest position of any channel that has been forgotten. */
  horizon: number;

  readonly #database: Database;
  readonly #cache = new Map<string, Channel>();
  #rules: readonly Retention[] = [];

  constructor(database: Database) {
    this.#database = database;
    this.runs = new Runs(database);
    this.horizon = readState(database, "horizon", 0);
  }

  /** A channel that has never had a message is one with offset 0. */
  get(name: string): Channel {
    return this.#cache.get(name) ?? this.#load(name);
  }

  /** Call once the message at the channel's `offset` is committed. */
  note(channel: Channel, offset: number, position: number, time: number): void {
    if (channel.unsaved.length === 0) this.dirty.add(channel);
    channel.unsaved.push(position, time);
    this.unsavedCount++;
    channel.due = dueAfterAppend(channel.due, offset - channel.removedOffset, time, channel.retention);
  }

  /** Writes the rows of some dirty channels, in a transaction of its own. `also` runs within it. */
  save(channels: readonly Channel[], also: () => void): void {
    this.#database.transaction(() => {
      for (const channel of channels) {
        this.runs.save(channel.name, this.#unsavedRun(channel).firstOffset, channel.unsaved);
        if (channel.due !== channel.savedDue) this.writeRow(channel);
        else
          this.#database.run(
            "UPDATE log_channels SET last_offset = ? WHERE name = ?",
            channel.lastOffset,
            channel.name,
          );
      }
      also();
    });
    for (const channel of channels) {
      this.unsavedCount -= channel.unsaved.length / 2;
      channel.unsaved = [];
      channel.savedDue = channel.due;
      this.dirty.delete(channel);
    }
  }

  writeRow({ name, lastOffset, removedOffset, removedPosition, due }: Channel): void {
    const sql = `INSERT OR REPLACE INTO log_channels (name, last_offset, removed_offset, removed_position, due)
      VALUES (?, ?, ?, ?, ?)`;
    this.#database.run(sql, name, lastOffset, removedOffset, removedPosition, Number.isSafeInteger(due) ? due : null);
  }

  /** Drops a channel that is not dirty from memory, so that it is read from its row again. */
  evict(name: string): void {
    this.#cache.delete(name);
  }

  /** Call between requests only: during one, a channel may have changed and not be dirty yet. */
  trimCache(): void {
    if (this.#cache.size - this.dirty.size <= MAX_CACHED) return;
    for (const channel of this.#cache.values()) if (channel.unsaved.length === 0) this.#cache.delete(channel.name);
  }

  /** None may be dirty. */
  useRules(rules: readonly Retention[]): void {
    this.#rules = rules;
    this.#cache.clear();
  }

  /** The newest message that is past the channel's limits, whether or not it has been swept. */
  floor(channel: Channel, now: number): Place {
    const { maxAge, maxMessages } = channel.retention;
    const overflow = channel.lastOffset - maxMessages;
    let floor = { offset: channel.removedOffset, position: channel.removedPosition };
    if (channel.due > now && overflow <= floor.offset) return floor;
    for (const run of this.runsAfter(channel, floor.position)) {
      const isGone = (index: number) =>
        run.firstOffset + index <= Math.max(overflow, floor.offset) || timeAt(run, index) + maxAge <= now;
      const gone = countLeading(run, isGone);
      if (gone > 0) floor = { offset: run.firstOffset + gone - 1, position: positionAt(run, gone - 1) };
      if (gone < lengthOf(run)) break;
    }
    return floor;
  }

  *runsAfter(channel: Channel, position: number): Iterable<Run> {
    const unsaved = this.#unsavedRun(channel);
    const savedMayHelp = channel.savedDue !== undefined && !(positionAt(unsaved, 0) <= position);
    if (savedMayHelp) yield* this.runs.after(channel.name, position);
    if (lengthOf(unsaved) > 0) yield unsaved;
  }

  /** Newest first. */
  *runsThrough(channel: Channel, position: number): Iterable<Run> {
    if (channel.unsaved.length > 0) yield this.#unsavedRun(channel);
    if (channel.savedDue !== undefined) yield* this.runs.through(channel.name, position);
  }

  positionOf(channel: Channel, offset: number): number | undefined {
    if (offset <= channel.removedOffset || offset > channel.lastOffset) return undefined;
    const unsaved = this.#unsavedRun(channel);
    const run = offset >= unsaved.firstOffset ? unsaved : this.runs.holding(channel.name, offset);
    return run && positionAt(run, offset - run.firstOffset);
  }

  /** The names that start with `prefix` and sort after `after`, in the order of their bytes. */
  names(prefix: string, after: string, limit: number): string[] {
    const sql =
      "SELECT name FROM log_channels WHERE name > ? AND name >= ? AND name < CAST(? AS TEXT) ORDER BY name LIMIT ?";
    // No UTF-8 holds the byte 0xff, so this sorts after every name with the prefix.
    const end = Buffer.concat([Buffer.from(prefix), Buffer.of(0xff)]);
    const names = this.#database.all<{ name: string }>(sql, after, prefix, end, limit).map(({ name }) => name);
    const saved = names.length;
    for (const { name, savedDue } of this.dirty) {
      if (savedDue === undefined && name.startsWith(prefix) && byBytes(name, after) > 0) names.push(name);
    }
    return names.length === saved ? names : names.sort(byBytes).slice(0, limit);
  }

  #unsavedRun({ lastOffset, unsaved }: Channel): Run {
    return { firstOffset: lastOffset - unsaved.length / 2 + 1, marks: unsaved };
  }

  #load(slicedName: string): Channel {
    const name = detach(slicedName);
    const sql = "SELECT last_offset, removed_offset, removed_position, due FROM log_channels WHERE name = ?";
    const row = this.#database.one<ChannelRow>(sql, name);
    const due = row?.due ?? Number.POSITIVE_INFINITY;
    const channel: Channel = {
      name,
      retention: retentionFor(this.#rules, name),
      lastOffset: row?.last_offset ?? 0,
      removedOffset: row?.removed_offset ?? 0,
      // It may have had messages before, and been forgotten.
      removedPosition: row?.removed_position ?? (isReserved(name) ? 0 : this.horizon),
      due,
      savedDue: row && due,
      unsaved: [],
    };
    this.#cache.set(name, channel);
    return channel;
  }
}

/** UTF-16 order differs from that of UTF-8 only beyond U+D7FF. */
function byBytes(a: string, b: string): number {
  if (/[\ud800-\uffff]/.test(a)) return Buffer.compare(Buffer.from(a), Buffer.from(b));
  return a < b ? -1 : Number(a > b);
}
