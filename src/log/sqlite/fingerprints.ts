import { KEY_LIFETIME_MS } from "../../wire/protocol.js";

const SMALLEST = 2 ** 12;
const LARGEST = 2 ** 23;
/** With tables of 64 MiB at their largest, this bounds memory at 512 MiB, and keys at about 50 million. */
const MAX_SLOTS = 8 * LARGEST;
const FULL_AT = 0.75;

/** FNV-1a from a secret seed, then mixed. Never 0, which marks an empty slot. */
export function fingerprint(text: string, seed: number): number {
  let hash = seed;
  for (let index = 0; index < text.length; index++) hash = Math.imul(hash ^ text.charCodeAt(index), 0x01000193);
  hash = Math.imul(hash ^ (hash >>> 16), 0x85ebca6b);
  hash = Math.imul(hash ^ (hash >>> 13), 0xc2b2ae35);
  return hash ^ (hash >>> 16) || 1;
}

/** An open-addressed table. Each slot is two numbers: a fingerprint, and a row counted from `firstRow`. */
interface Generation {
  readonly slots: Int32Array;
  readonly firstRow: number;
  readonly began: number;
  newest: number;
  count: number;
}

const capacityOf = ({ slots }: Generation) => slots.length / 2;

/** Which rows may hold a key, at about 11 bytes a key. Nothing is deleted: a whole table goes when its keys have lapsed. */
export class Fingerprints {
  #generations: Generation[] = [];

  get full(): boolean {
    const last = this.#generations.at(-1);
    const slots = this.#generations.reduce((sum, generation) => sum + capacityOf(generation), 0);
    return last !== undefined && slots >= MAX_SLOTS && last.count >= capacityOf(last) * (FULL_AT - 0.05);
  }

  add(hash: number, row: number, time: number): void {
    const generation = this.#open(row, time);
    const { slots } = generation;
    const mask = slots.length - 1;
    let at = (hash << 1) & mask;
    while (slots[at] !== 0) at = (at + 2) & mask;
    slots[at] = hash;
    slots[at + 1] = row - generation.firstRow;
    generation.count++;
    generation.newest = time;
  }

  /** Nearly always undefined. */
  rowsOf(hash: number): number[] | undefined {
    let rows: number[] | undefined;
    for (const { slots, firstRow } of this.#generations) {
      const mask = slots.length - 1;
      for (let at = (hash << 1) & mask; slots[at] !== 0; at = (at + 2) & mask) {
        if (slots[at] === hash) rows = [...(rows ?? []), firstRow + (slots[at + 1] as number)];
      }
    }
    return rows;
  }

  expire(now: number): void {
    this.#generations = this.#generations.filter(({ newest }) => newest + KEY_LIFETIME_MS > now);
  }

  #open(firstRow: number, time: number): Generation {
    const last = this.#generations.at(-1);
    if (last && last.count < capacityOf(last) * FULL_AT && time - last.began < KEY_LIFETIME_MS / 2) return last;
    const capacity = Math.min(LARGEST, Math.max(SMALLEST, 2 ** Math.ceil(Math.log2(3 * (last?.count ?? 0)))));
    const generation = { slots: new Int32Array(2 * capacity), firstRow, began: time, newest: time, count: 0 };
    this.#generations.push(generation);
    return generation;
  }
}
