import type { Entry } from "../log/store.js";

const KEEP_MS = 5000;
const MAX_ENTRIES = 10_000;
const MAX_BYTES = 8 * 1024 * 1024;

/** The last few seconds of messages that are not stored, for pollers between two requests. */
export class Recent {
  #entries: Entry[] = [];
  /** Entries before this index have been dropped. */
  #first = 0;
  #bytes = 0;

  add(entry: Entry): void {
    const entries = this.#entries;
    entries.push(entry);
    this.#bytes += entry.data.length;
    while (this.#first < entries.length - 1) {
      const oldest = entries[this.#first] as Entry;
      const fits = entries.length - this.#first <= MAX_ENTRIES && this.#bytes <= MAX_BYTES;
      if (fits && oldest.time > entry.time - KEEP_MS) break;
      this.#bytes -= oldest.data.length;
      this.#first++;
    }
    if (this.#first > entries.length / 2) {
      this.#entries = entries.slice(this.#first);
      this.#first = 0;
    }
  }

  /** Those that follow the stored entry at `position`; and of those right behind it, only the ones after `stamp`. */
  after(position: number, stamp = 0n): Entry[] {
    const since = Date.now() - KEEP_MS;
    let from = this.#entries.length;
    for (; from > this.#first; from--) {
      const entry = this.#entries[from - 1] as Entry;
      if (entry.position < position || entry.stamp <= stamp || entry.time <= since) break;
    }
    return this.#entries.slice(from);
  }

  /** The stamp of the newest, if it follows the stored entry at `position`. */
  stampBehind(position: number): bigint | undefined {
    const newest = this.#entries.at(-1);
    return newest?.position === position ? newest.stamp : undefined;
  }
}
