import type { Database } from "./database.js";
import { parseLine } from "./lines.js";

/** Large enough that rows cost little for each message, and small enough to read for the sake of one. */
const BLOCK_CHARACTERS = 16_000;
const CACHE_CHARACTERS = 4 * 1024 * 1024;

const INSERT = "INSERT INTO log_blocks (position, length, kept, stamp, lines) VALUES (?, ?, ?, ?, ?)";

/** Consecutive entries of one commit. The line of an entry that was removed is empty. */
export interface Block {
  readonly position: number;
  readonly stamp: bigint;
  readonly lines: readonly string[];
  readonly characters: number;
}

interface Extent {
  readonly position: number;
  readonly length: number;
  readonly kept: number;
}

/** The log itself: its entries by position, many to a row. */
export class Blocks {
  readonly #database: Database;
  /** Oldest first. */
  readonly #cache = new Map<number, Block>();
  #cachedCharacters = 0;
  #latest: Block | undefined;

  constructor(database: Database) {
    this.#database = database;
  }

  append(position: number, stamp: bigint, lines: readonly string[]): void {
    for (let start = 0, end = 0; start < lines.length; start = end) {
      let characters = (lines[end++] as string).length;
      while (end < lines.length && characters + (lines[end] as string).length <= BLOCK_CHARACTERS) {
        characters += (lines[end++] as string).length + 1;
      }
      this.#database.run(
        INSERT,
        position + start,
        end - start,
        end - start,
        `${stamp}`,
        lines.slice(start, end).join("\n"),
      );
    }
  }

  /** The last block that starts at or before `position`. */
  atOrBefore(position: number): Block | undefined {
    const latest = this.#latest;
    if (latest && position >= latest.position && position < latest.position + latest.lines.length) return latest;
    const extent = this.#extentAt(position);
    return extent && this.#load(extent.position);
  }

  /** The blocks that reach into `from`…`to`, in that order, which may be descending. */
  *between(from: number, to: number): Iterable<Block> {
    if (from > to) {
      for (let block = this.atOrBefore(from); block; block = this.atOrBefore(block.position - 1)) {
        if (block.position + block.lines.length <= to) return;
        yield block;
      }
      return;
    }
    const sql = "SELECT position FROM log_blocks WHERE position >= ? AND position <= ? ORDER BY position LIMIT 1";
    for (let next = this.#extentAt(from)?.position ?? from; ; ) {
      const row = this.#database.one<{ position: number }>(sql, next, to);
      if (!row) return;
      yield this.#load(row.position);
      next = row.position + 1;
    }
  }

  /** The position of the last kept entry that is stamped no later than `stamp`, or one just as good. */
  seek(stamp: bigint, head: number): number {
    const sql = "SELECT stamp FROM log_blocks WHERE position <= ? ORDER BY position DESC LIMIT 1";
    let [low, high] = [0, head];
    while (low < high) {
      const middle = Math.ceil((low + high) / 2);
      if (BigInt(this.#database.one<{ stamp: string }>(sql, middle)?.stamp ?? 0) <= stamp) low = middle;
      else high = middle - 1;
    }
    // Blocks of one commit share their stamp, so the answer may lie a few blocks back.
    for (const block of low > 0 ? this.between(low, 0) : []) {
      const index = block.lines.findLastIndex(
        (line) => line !== "" && block.stamp + BigInt(parseLine(line).tick) <= stamp,
      );
      if (index >= 0) return block.position + index;
    }
    return 0;
  }

  replace(position: number, change: (line: string) => string): void {
    const block = this.atOrBefore(position);
    const line = block?.lines[position - block.position];
    if (block && line) this.#rewrite(block, block.lines.with(position - block.position, change(line)));
  }

  /** `positions` ascend. Each block is written once, and one that empties is not even read. */
  remove(positions: Float64Array): void {
    for (let start = 0, end = 1; start < positions.length; start = end++) {
      const extent = this.#extentAt(positions[start] as number);
      if (!extent) continue;
      while (end < positions.length && (positions[end] as number) < extent.position + extent.length) end++;
      if (end - start >= extent.kept) {
        this.#delete(extent.position);
      } else {
        const block = this.#load(extent.position);
        const lines = [...block.lines];
        for (const position of positions.subarray(start, end)) lines[position - block.position] = "";
        this.#rewrite(block, lines);
      }
    }
  }

  /** Call after a rollback, which may have undone what was read. */
  forgetAll(): void {
    for (const position of this.#cache.keys()) this.#forget(position);
  }

  #extentAt(position: number): Extent | undefined {
    const sql = "SELECT position, length, kept FROM log_blocks WHERE position <= ? ORDER BY position DESC LIMIT 1";
    return this.#database.one<Extent>(sql, position);
  }

  /** Not an update, which would leave the pages of shrunken rows nearly empty: only a delete makes SQLite merge them. */
  #rewrite({ position, stamp }: Block, lines: readonly string[]): void {
    const kept = lines.reduce((count, line) => (line === "" ? count : count + 1), 0);
    this.#delete(position);
    this.#database.run(INSERT, position, lines.length, kept, `${stamp}`, lines.join("\n"));
  }

  #delete(position: number): void {
    this.#database.run("DELETE FROM log_blocks WHERE position = ?", position);
    this.#forget(position);
  }

  #load(position: number): Block {
    let block = this.#cache.get(position);
    if (!block) {
      const sql = "SELECT stamp, lines FROM log_blocks WHERE position = ?";
      const row = this.#database.one(sql, position) as { stamp: string; lines: string };
      block = { position, stamp: BigInt(row.stamp), lines: row.lines.split("\n"), characters: row.lines.length + 200 };
      for (const oldest of this.#cachedCharacters > CACHE_CHARACTERS ? this.#cache.keys() : []) {
        this.#forget(oldest);
        if (this.#cachedCharacters <= CACHE_CHARACTERS / 2) break;
      }
      this.#cache.set(position, block);
      this.#cachedCharacters += block.characters;
    }
    this.#latest = block;
    return block;
  }

  #forget(position: number): void {
    this.#cachedCharacters -= this.#cache.get(position)?.characters ?? 0;
    this.#cache.delete(position);
    this.#latest = undefined;
  }
}
