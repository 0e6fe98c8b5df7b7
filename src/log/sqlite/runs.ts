import type { Database } from "./database.js";

const MAX_RUN_LENGTH = 1024;
const RUNS_PER_QUERY = 16;

/** Consecutive messages of one channel. `marks` holds two numbers for each: its position, then its time. */
export interface Run {
  readonly firstOffset: number;
  readonly marks: ArrayLike<number>;
}

export const lengthOf = (run: Run): number => run.marks.length / 2;
export const positionAt = (run: Run, index: number): number => run.marks[2 * index] as number;
export const timeAt = (run: Run, index: number): number => run.marks[2 * index + 1] as number;

/** How many of a run's first messages pass `test`, which must hold for some first part and for nothing after it. */
export function countLeading(run: Run, test: (index: number) => boolean): number {
  let [low, high] = [0, lengthOf(run)];
  while (low < high) {
    const middle = (low + high) >>> 1;
    if (test(middle)) low = middle + 1;
    else high = middle;
  }
  return low;
}

interface RunRow {
  last_position: number;
  first_offset: number;
  marks: Uint8Array;
}

/** Copies, since a `Float64Array` needs its bytes aligned. */
const toRun = (row: RunRow): Run => ({
  firstOffset: row.first_offset,
  marks: new Float64Array(row.marks.slice().buffer),
});

/** The saved part of the index from a channel to the positions of its messages. */
export class Runs {
  readonly #database: Database;

  constructor(database: Database) {
    this.#database = database;
  }

  save(channel: string, firstOffset: number, marks: readonly number[]): void {
    const sql = "INSERT INTO log_runs (channel, last_position, first_offset, marks) VALUES (?, ?, ?, ?)";
    for (let start = 0; start < marks.length; start += 2 * MAX_RUN_LENGTH) {
      const part = new Float64Array(marks.slice(start, start + 2 * MAX_RUN_LENGTH));
      this.#database.run(sql, channel, part.at(-2) as number, firstOffset + start / 2, new Uint8Array(part.buffer));
    }
  }

  /** Those that hold a position after `position`, oldest first. */
  *after(channel: string, position: number): Iterable<Run> {
    const sql = `SELECT last_position, first_offset, marks FROM log_runs
      WHERE channel = ? AND last_position > ? ORDER BY last_position LIMIT ?`;
    yield* this.#paged(sql, channel, position);
  }

  /** Those that may hold a position up to `position`, newest first. */
  *through(channel: string, position: number): Iterable<Run> {
    const [straddling] = this.after(channel, position - 1);
    if (straddling) yield straddling;
    const sql = `SELECT last_position, first_offset, marks FROM log_runs
      WHERE channel = ? AND last_position < ? ORDER BY last_position DESC LIMIT ?`;
    yield* this.#paged(sql, channel, position);
  }

  /** Offsets rise with positions, so the index by position can be halved to find one. */
  holding(channel: string, offset: number): Run | undefined {
    let [low, high] = [0, Number.MAX_SAFE_INTEGER];
    while (low < high) {
      const middle = low + Math.floor((high - low) / 2);
      const [run] = this.after(channel, middle);
      if (!run || run.firstOffset > offset) high = middle;
      else if (offset < run.firstOffset + lengthOf(run)) return run;
      else low = positionAt(run, lengthOf(run) - 1);
    }
    return undefined;
  }

  /** Drops those that hold nothing after `position`. */
  dropThrough(channel: string, position: number): void {
    this.#database.run("DELETE FROM log_runs WHERE channel = ? AND last_position <= ?", channel, position);
  }

  /** Most readers want only the first, so that comes by itself. */
  *#paged(sql: string, channel: string, from: number): Iterable<Run> {
    for (let bound = from, count = 1; ; count = RUNS_PER_QUERY) {
      const rows = this.#database.all<RunRow>(sql, channel, bound, count);
      for (const row of rows) yield toRun(row);
      if (rows.length < count) return;
      bound = (rows.at(-1) as RunRow).last_position;
    }
  }
}
