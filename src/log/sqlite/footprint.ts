import type { Database } from "./database.js";
import { PAGE_BYTES } from "./format.js";

/** About as many positions as one block holds. */
const STRETCH = 128;
/** A stretch up to this size is paid for whole, so that the channels that share its blocks are swept together. */
const SMALL_STRETCH_BYTES = 512 * 1024;

/** How much removing some entries would write. Freed pages are overwritten, so that is all the blocks that hold them. */
export class Footprint {
  readonly #database: Database;
  readonly #maxBytes: number;
  /** For each stretch of the log: the most that one entry can cost, and what all that are left can. */
  readonly #stretches = new Map<number, { each: number; left: number }>();
  #bytes = 0;

  constructor(database: Database, maxBytes: number) {
    this.#database = database;
    this.#maxBytes = maxBytes;
  }

  /** Counts an entry in, unless it would take the total past the limit. The first always fits. */
  add(position: number): boolean {
    const index = Math.floor(position / STRETCH);
    const stretch = this.#stretches.get(index) ?? this.#weigh(index);
    const cost = Math.min(stretch.each, stretch.left);
    if (cost > 0 && this.#bytes > 0 && this.#bytes + cost > this.#maxBytes) return false;
    this.#bytes += cost;
    stretch.left -= cost;
    return true;
  }

  #weigh(index: number): { each: number; left: number } {
    const sql = `SELECT coalesce(max(octet_length(lines)), 0) AS largest, total(octet_length(lines)) AS total
      FROM log_blocks WHERE position >= ? AND position < ?`;
    const row = this.#database.one(sql, index * STRETCH, (index + 1) * STRETCH) as { largest: number; total: number };
    const isSmall = row.total <= Math.min(SMALL_STRETCH_BYTES, this.#maxBytes / 2);
    const stretch = { each: (isSmall ? row.total : row.largest) + PAGE_BYTES, left: row.total + PAGE_BYTES };
    this.#stretches.set(index, stretch);
    return stretch;
  }
}
