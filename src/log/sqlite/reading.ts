// Two ways to read a range: through the index, for a few channels, or straight through the blocks, for many.
import { isPattern, isReserved, matches } from "../../wire/names.js";
import { removalsWithin } from "../retention.js";
import type { Query, Removal } from "../store.js";
import type { Block } from "./blocks.js";
import type { Channel } from "./channels.js";
import type { Parts } from "./commit.js";
import { channelOf, parseLine } from "./lines.js";
import { countLeading, lengthOf, positionAt } from "./runs.js";

/** Patterns with more channels than this, together, are read by scanning. */
const MAX_EXPANSION = 256;
/** Bounds how long one read can keep a commit waiting. */
const SCAN_CHARACTERS = 4 * 1024 * 1024;
const SCAN_REMOVALS = 5000;

/** A `Slice` as it crosses between threads. */
export interface PackedSlice {
  readonly positions: number[];
  readonly stamps: bigint[];
  readonly lines: string[];
  readonly removals: readonly Removal[];
  readonly more: boolean;
  readonly next: number;
}

export class Reading {
  readonly #parts: Parts;
  readonly #query: Query;
  readonly #now = Date.now();
  readonly #found = { positions: [] as number[], stamps: [] as bigint[], lines: [] as string[] };
  readonly #removed = new Map<string, number>();
  #characters = 0;
  /** The first position, in the direction of reading, that was left unread. */
  #stop: number | undefined;

  constructor(parts: Parts, query: Query) {
    this.#parts = parts;
    this.#query = query;
  }

  run(): PackedSlice {
    const { names, after, through, backward } = this.#query;
    if (after < through) {
      const channels = this.#expand();
      if (channels) this.#readIndexed(channels);
      else this.#scan();
      for (const name of names)
        if (isPattern(name) && !isReserved(name)) this.#removed.set(name, this.#parts.channels.horizon);
    }

    const found = this.#found;
    if (backward) for (const list of Object.values(found)) list.reverse();
    const more = this.#stop !== undefined;
    const next = backward ? (this.#stop ?? after) : (this.#stop ?? through + 1) - 1;
    return { ...found, removals: removalsWithin(this.#removed, this.#query, next), more, next };
  }

  #expand(): Set<string> | undefined {
    const channels = new Set<string>();
    let room = MAX_EXPANSION;
    for (const name of this.#query.names) {
      const all = isPattern(name) ? this.#parts.channels.names(name.slice(0, -1), "", room + 1) : [name];
      if (isPattern(name)) room -= all.length;
      if (room < 0) return undefined;
      for (const channel of all) if (matches(name, channel)) channels.add(channel);
    }
    return channels;
  }

  #readIndexed(names: Set<string>): void {
    const { blocks, channels } = this.#parts;
    const { limit, backward } = this.#query;
    let { after, through } = this.#query;
    let positions: number[] = [];
    const keepNearest = () => {
      positions = positions.sort((a, b) => (backward ? b - a : a - b)).slice(0, limit + 1);
    };
    for (const name of names) {
      const channel = channels.get(name);
      const floor = channels.floor(channel, this.#now).position;
      this.#removed.set(name, floor);
      this.#collect(positions, channel, Math.max(after, floor), through);
      if (positions.length <= 2 * limit + 2) continue;
      // Nothing beyond the furthest of these can make it into the slice.
      keepNearest();
      if (backward) after = positions.at(-1) as number;
      else through = positions.at(-1) as number;
    }
    keepNearest();
    for (const position of positions) if (!this.#take(blocks.atOrBefore(position) as Block, position)) return;
  }

  /** Adds the channel's nearest positions in the range: one more than fit, to show whether the range goes on. */
  #collect(positions: number[], channel: Channel, after: number, through: number): void {
    const { limit, backward } = this.#query;
    const { channels } = this.#parts;
    let wanted = limit + 1;
    for (const run of backward ? channels.runsThrough(channel, through) : channels.runsAfter(channel, after)) {
      const start = countLeading(run, (index) => positionAt(run, index) <= after);
      const end = countLeading(run, (index) => positionAt(run, index) <= through);
      const count = Math.max(0, Math.min(wanted, end - start));
      for (let step = 0; step < count; step++)
        positions.push(positionAt(run, backward ? end - 1 - step : start + step));
      wanted -= count;
      if (wanted === 0 || (backward ? start > 0 : end < lengthOf(run))) return;
    }
  }

  #scan(): void {
    const { names, after, backward } = this.#query;
    const { blocks, channels } = this.#parts;
    const plain = new Set(names);
    const patterns = names.filter(isPattern);
    const isWanted = (channel: string) => plain.has(channel) || patterns.some((pattern) => matches(pattern, channel));
    const through = backward ? this.#query.through : this.#findSwept(isWanted);
    const floors = new Map<string, number>();

    let scanned = 0;
    for (const block of backward ? blocks.between(through, after) : blocks.between(after + 1, through)) {
      const first = Math.max(after + 1, block.position);
      const last = Math.min(through, block.position + block.lines.length - 1);
      for (let step = 0; step <= last - first; step++) {
        const position = backward ? last - step : first + step;
        if (scanned > SCAN_CHARACTERS) {
          this.#stop = position;
          return;
        }
        const line = block.lines[position - block.position];
        const name = line && channelOf(parseLine(line).content);
        if (!name || !isWanted(name)) continue;
        if (!floors.has(name)) floors.set(name, channels.floor(channels.get(name), this.#now).position);
        if (position <= (floors.get(name) as number)) this.#removed.set(name, position);
        else if (!this.#take(block, position)) return;
      }
      scanned += block.characters;
    }
  }

  /** Notes what has been swept from the range, which a scan cannot see. Returns how far that knowledge reaches. */
  #findSwept(isWanted: (channel: string) => boolean): number {
    const { names, after, through } = this.#query;
    const { database, channels } = this.#parts;
    for (const name of names) if (!isPattern(name)) this.#removed.set(name, channels.get(name).removedPosition);
    const sql = `SELECT name, removed_position AS position FROM log_channels INDEXED BY log_channels_removed
      WHERE removed_position > 0 AND removed_position > ? ORDER BY removed_position LIMIT ?`;
    const rows = database.all<{ name: string; position: number }>(
      sql,
      Math.max(after, channels.horizon),
      SCAN_REMOVALS,
    );
    for (const { name, position } of rows) if (isWanted(name)) this.#removed.set(name, position);
    const reach = rows[SCAN_REMOVALS - 1]?.position ?? through;
    if (reach < through) this.#stop = reach + 1;
    return Math.min(reach, through);
  }

  /** Returns false once the slice is full. */
  #take(block: Block, position: number): boolean {
    const { positions, stamps, lines } = this.#found;
    const line = block.lines[position - block.position] as string;
    this.#characters += line.length;
    if (lines.length >= this.#query.limit || (lines.length > 0 && this.#characters > this.#query.maxBytes)) {
      this.#stop = position;
      return false;
    }
    positions.push(position);
    stamps.push(block.stamp);
    lines.push(line);
    return true;
  }
}
