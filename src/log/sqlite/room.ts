import { statfsSync } from "node:fs";
import type { Database } from "./database.js";

const MIB = 1024 * 1024;
/** What commits must leave free, or an eighth of a small disk. */
const RESERVE_BYTES = 32 * MIB;
/** With less than this free, what the journal holds is too much to leave out of the sums. */
const TIGHT_BYTES = 192 * MIB;
/** How much commits may write between two looks at the disk. */
const CREDIT_BYTES = 8 * MIB;
const COMMIT_OVERHEAD_BYTES = 48 * 1024;
const STEP_BYTES = 32 * MIB;

/**
 * The free space on the store's disk. SQLite needs some to delete anything, so a store that took the last byte could
 * never be swept, or even opened, again. Commits therefore stop short of a reserve, which upkeep may use.
 */
export class Room {
  tight = false;
  readonly #folder: string;
  readonly #database: Database;
  #credit = 0;
  #refusedBytes = 0;

  constructor(folder: string, database: Database) {
    this.#folder = folder;
    this.#database = database;
  }

  /** Throws unless a commit of this size fits. By default, that of the last one that did not. */
  claim(bytes = this.#refusedBytes): void {
    // Once in the journal, and once in the database.
    const cost = 2 * bytes + COMMIT_OVERHEAD_BYTES;
    if (cost > this.#credit) {
      const { free, size } = this.#measure();
      const spare = free - Math.min(RESERVE_BYTES, size / 8);
      this.#credit = Math.min(spare, CREDIT_BYTES);
      this.#refusedBytes = cost > spare ? bytes : 0;
      if (cost > spare) throw new Error("the disk is full, but for the room that retention needs");
    }
    this.#credit -= cost;
  }

  /** How many bytes one step of upkeep may write. */
  forStep(): number {
    return Math.min(STEP_BYTES, this.#measure().free / 4);
  }

  #measure(): { free: number; size: number } {
    this.tight = this.#look().free < TIGHT_BYTES;
    if (this.tight) this.#database.pragma("wal_checkpoint(TRUNCATE)");
    return this.#look();
  }

  #look(): { free: number; size: number } {
    try {
      const { bavail, blocks, bsize } = statfsSync(this.#folder);
      if (blocks > 0) return { free: bavail * bsize, size: blocks * bsize };
    } catch {
      // Not every file system tells.
    }
    return { free: Number.POSITIVE_INFINITY, size: Number.POSITIVE_INFINITY };
  }
}
