import { statSync } from "node:fs";
import { join } from "node:path";
import { resolveParameters, timeOf } from "../entries.js";
import type { Head, Query, Retention, Row, Statement } from "../store.js";
import { beginEpoch, type Epoch } from "../timeline.js";
import type { Batch, Committed } from "./batch.js";
import { Blocks } from "./blocks.js";
import { Channels } from "./channels.js";
import { Commit, type Parts } from "./commit.js";
import type { Database } from "./database.js";
import { DATABASE_FILE, lockFolder, openDatabase, readState, writeState } from "./format.js";
import { Keys } from "./keys.js";
import { channelOf, parseLine } from "./lines.js";
import { type PackedSlice, Reading } from "./reading.js";
import { Room } from "./room.js";
import { Upkeep } from "./upkeep.js";

/** The embedded store, all of it synchronous. It runs on a thread of its own; `SqliteStore` is its other half. */
export class Engine {
  readonly upkeep: Upkeep;
  readonly #folder: string;
  readonly #lock: Database;
  readonly #parts: Parts;
  #head: Head;

  constructor(folder: string) {
    this.#folder = folder;
    this.#lock = lockFolder(folder);
    try {
      const database = openDatabase(folder);
      this.#parts = {
        database,
        blocks: new Blocks(database),
        channels: new Channels(database),
        keys: new Keys(database),
      };
    } catch (error) {
      this.#lock.close();
      throw error;
    }
    const { database } = this.#parts;
    this.#head = { position: readState(database, "head", 0), stamp: BigInt(readState(database, "stamp", "0")) };
    this.upkeep = new Upkeep(this.#parts, new Room(folder, database), () => this.#head);
  }

  open(retention: readonly Retention[]): { head: Head; epochs: Epoch[] } {
    const { database, channels } = this.#parts;
    channels.useRules(retention);
    this.#recover();
    this.setRetention(retention);
    const epochs = database
      .all<Epoch>("SELECT id, start FROM log_epochs ORDER BY rowid")
      .map((epoch) => ({ ...epoch }));
    const epoch = beginEpoch(epochs.at(-1), this.#head.position);
    database.run("INSERT INTO log_epochs (id, start) VALUES (?, ?)", epoch.id, epoch.start);
    return { head: this.#head, epochs: [...epochs, epoch] };
  }

  /** In place of `open`, for a reader of its tables: brings them all up to date. */
  settle(): Database {
    const { database, channels } = this.#parts;
    // JSON has no Infinity.
    const rules = JSON.parse(readState(database, "retention", "[]"), (_, value) => value ?? Number.POSITIVE_INFINITY);
    channels.useRules(rules);
    this.#recover();
    this.upkeep.saveIndex();
    return database;
  }

  commit(batch: Batch): Committed {
    this.upkeep.beforeCommit(batch.contents.reduce((bytes, content) => bytes + Buffer.byteLength(content), 0));
    const commit = new Commit(this.#parts, batch, this.#head.position);
    const committed = commit.run();
    this.#head = {
      position: this.#head.position + commit.count,
      stamp: batch.stamp + BigInt(committed.places.length / 2),
    };
    if (commit.erased) this.upkeep.scrubSoon();
    return committed;
  }

  read(query: Query): PackedSlice {
    this.#parts.channels.trimCache();
    return new Reading(this.#parts, query).run();
  }

  seek(stamp: bigint): number {
    return this.#parts.blocks.seek(stamp, this.#head.position);
  }

  lastOffset(channel: string): number {
    return this.#parts.channels.get(channel).lastOffset;
  }

  channels(prefix: string, after: string, limit: number): { channel: string; lastOffset: number }[] {
    return this.#parts.channels
      .names(prefix, after, limit)
      .map((channel) => ({ channel, lastOffset: this.lastOffset(channel) }));
  }

  query(statement: Statement): Row[] {
    return this.#parts.database.all(statement.sql, ...resolveParameters(statement));
  }

  migrate(owner: string, steps: readonly (readonly string[])[]): void {
    const { database } = this.#parts;
    const done = database.all("SELECT step FROM migrations WHERE owner = ?", owner).length;
    if (done > steps.length) throw new Error(`The ${owner} tables are from a newer Tidewire. Upgrade this one.`);
    for (const [step, statements] of steps.entries()) {
      if (step < done) continue;
      database.transaction(() => {
        for (const sql of statements) database.exec(sql);
        database.run("INSERT INTO migrations VALUES (?, ?, ?)", owner, step, JSON.stringify(statements));
      });
    }
  }

  setRetention(retention: readonly Retention[]): void {
    const { database, channels } = this.#parts;
    const rules = JSON.stringify(retention);
    if (rules === readState(database, "retention", "")) return;
    this.upkeep.saveIndex();
    database.transaction(() => {
      // The sweep works out when each is really due.
      database.run("UPDATE log_channels SET due = 0 WHERE last_offset > removed_offset");
      writeState(database, "retention", rules);
    });
    channels.useRules(retention);
  }

  sizeInBytes(): number {
    const sizeOf = (suffix: string) =>
      statSync(join(this.#folder, DATABASE_FILE + suffix), { throwIfNoEntry: false })?.size ?? 0;
    return sizeOf("") + sizeOf("-wal");
  }

  close(): void {
    try {
      this.upkeep.saveIndex();
    } catch {
      // The next start finds in the blocks whatever could not be saved.
    }
    this.#parts.database.close();
    this.#lock.close();
  }

  /** Indexes the entries that were committed after the index was last complete. */
  #recover(): void {
    const { database, blocks, channels } = this.#parts;
    for (const block of blocks.between(readState(database, "indexed", 0) + 1, Number.MAX_SAFE_INTEGER)) {
      for (const [index, line] of block.lines.entries()) {
        if (line === "") continue;
        const { tick, offset, content } = parseLine(line);
        const entry = { position: block.position + index, stamp: block.stamp + BigInt(tick) };
        if (entry.position > this.#head.position) this.#head = entry;
        const channel = channels.get(channelOf(content));
        if (offset <= channel.lastOffset) continue;
        channel.lastOffset = offset;
        channels.note(channel, offset, entry.position, timeOf(entry.stamp));
      }
    }
  }
}
