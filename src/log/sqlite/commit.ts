import { type ErrorBody, messageOf, TidewireError } from "../../wire/errors.js";
import { splitLines } from "../../wire/lines.js";
import { clockFrom, resolveParameters } from "../entries.js";
import type { Erasure, Placement } from "../store.js";
import type { Batch, Changes, Committed } from "./batch.js";
import type { Blocks } from "./blocks.js";
import type { Channel, Channels } from "./channels.js";
import { type Database, isStorageFault } from "./database.js";
import type { Claim, Keys } from "./keys.js";
import { blockLine, channelOf, parseLine, withData } from "./lines.js";

export interface Parts {
  readonly database: Database;
  readonly blocks: Blocks;
  readonly channels: Channels;
  readonly keys: Keys;
}

/** One batch on its way into one transaction. */
export class Commit {
  readonly #parts: Parts;
  readonly #batch: Batch;
  readonly #head: number;
  readonly #now = Date.now();
  readonly #contents: string[];
  readonly #keys: string[] | undefined;
  readonly #places: Float64Array;
  readonly #duplicates = new Map<number, bigint>();
  readonly #failures = new Map<number, ErrorBody>();
  /** For each entry to be stored: its line, its channel, and the index of its draft. */
  readonly #lines: string[] = [];
  readonly #channels: Channel[] = [];
  readonly #ticks: number[] = [];
  readonly #claims = new Map<string, Claim>();
  readonly #erasures: Erasure[] = [];

  constructor(parts: Parts, batch: Batch, head: number) {
    this.#parts = parts;
    this.#batch = batch;
    this.#head = head;
    this.#contents = splitLines(batch.contents);
    this.#keys = batch.keys.length > 0 ? splitLines(batch.keys) : undefined;
    this.#places = new Float64Array(2 * this.#contents.length);
  }

  /** How many entries it stored. */
  get count(): number {
    return this.#lines.length;
  }

  get erased(): boolean {
    return this.#erasures.length > 0;
  }

  run(): Committed {
    const { database, blocks, channels, keys } = this.#parts;
    const { stamp, sizes } = this.#batch;
    let claims: Claim[] = [];
    try {
      database.transaction(() => {
        for (let index = 0, first = 0; index < sizes.length; first += sizes[index++] as number) {
          this.#take(index, first, first + (sizes[index] as number));
        }
        claims = [...this.#claims.values()];
        blocks.append(this.#head + 1, stamp, this.#lines);
        keys.write(claims, stamp, this.#now);
        for (const erasure of this.#erasures) this.#erase(erasure);
      });
    } catch (error) {
      this.#takeBack(0);
      blocks.forgetAll();
      throw error;
    }

    keys.remember(claims, this.#now);
    const timeAt = clockFrom(stamp);
    this.#channels.forEach((channel, index) => {
      const tick = this.#ticks[index] as number;
      channels.note(channel, this.#places[2 * tick + 1] as number, this.#head + 1 + index, timeAt(tick));
    });
    return { places: this.#places, duplicates: this.#duplicates, failures: this.#failures };
  }

  /** Takes in one append, whose drafts are those from `first` up to `end`. */
  #take(index: number, first: number, end: number): void {
    const stored = this.#lines.length;
    const duplicates = this.#duplicates.size;
    const changes = this.#batch.changes.size > 0 ? this.#batch.changes.get(index) : undefined;
    try {
      for (let tick = first; tick < end; tick++) this.#place(tick);
      const isRepeat = end > first && this.#duplicates.size - duplicates === end - first;
      if (changes && !isRepeat) this.#change(changes, first);
    } catch (error) {
      if (!(error instanceof TidewireError)) throw error;
      this.#takeBack(stored);
      this.#failures.set(index, error.toJSON());
    }
  }

  #place(tick: number): void {
    const content = this.#contents[tick] as string;
    const key = this.#keys?.[tick];
    const hash = key ? this.#parts.keys.hash(key) : 0;
    if (key && this.#isDuplicate(tick, key, hash)) return;

    if (content !== "") {
      const channel = this.#parts.channels.get(channelOf(content));
      const offset = ++channel.lastOffset;
      this.#lines.push(blockLine(tick, offset, content));
      this.#channels.push(channel);
      this.#ticks.push(tick);
      this.#places[2 * tick + 1] = offset;
      if (key) this.#claims.set(key, { key, hash, position: this.#head + this.#lines.length, offset, tick });
    }
    this.#places[2 * tick] = this.#head + this.#lines.length;
  }

  #isDuplicate(tick: number, key: string, hash: number): boolean {
    const { keys } = this.#parts;
    const claim = this.#claims.get(key);
    const first: Placement | undefined = claim
      ? { ...claim, stamp: this.#batch.stamp + BigInt(claim.tick) }
      : keys.find(key, hash, this.#now);
    if (!first && this.#claims.size === 0 && keys.full) {
      throw new TidewireError(
        "unavailable",
        "Too many idempotency keys came in the last 10 minutes. Try again shortly.",
      );
    }
    if (!first) return false;
    this.#places.set([first.position, first.offset], 2 * tick);
    this.#duplicates.set(tick, first.stamp);
    return true;
  }

  /** Forgets all but the first `count` entries. */
  #takeBack(count: number): void {
    for (const channel of this.#channels.splice(count)) channel.lastOffset--;
    for (const tick of this.#ticks.splice(count)) this.#claims.delete(this.#keys?.[tick] ?? "");
    this.#lines.length = count;
  }

  #change({ statements = [], erasures = [] }: Changes, first: number): void {
    const { database } = this.#parts;
    const placementOf = (draft: number): Placement => ({
      position: this.#places[2 * (first + draft)] as number,
      offset: this.#places[2 * (first + draft) + 1] as number,
      stamp: this.#duplicates.get(first + draft) ?? this.#batch.stamp + BigInt(first + draft),
    });
    database.run("SAVEPOINT append");
    try {
      for (const statement of statements) {
        const rows = database.all(statement.sql, ...resolveParameters(statement, placementOf));
        if (statement.orElse !== undefined && rows.length === 0) throw new TidewireError("conflict", statement.orElse);
      }
    } catch (cause) {
      if (!(cause instanceof TidewireError) && isStorageFault(cause)) throw cause;
      database.exec("ROLLBACK TO append; RELEASE append");
      throw cause instanceof TidewireError
        ? cause
        : new TidewireError("conflict", `The change was refused: ${messageOf(cause)}`);
    }
    database.run("RELEASE append");
    this.#erasures.push(...erasures);
  }

  #erase({ channel: name, offset, data }: Erasure): void {
    const { blocks, channels } = this.#parts;
    const channel = channels.get(name);
    // The index does not know of this commit's entries yet.
    const fresh = this.#channels.flatMap((each, index) => (each === channel ? [this.#head + 1 + index] : []));
    const lastOffset = channel.lastOffset - fresh.length;
    const position =
      offset > lastOffset ? fresh[offset - lastOffset - 1] : channels.positionOf({ ...channel, lastOffset }, offset);
    if (position === undefined) return;
    blocks.replace(position, (line) => {
      const { tick, content } = parseLine(line);
      return blockLine(tick, offset, withData(content, data));
    });
  }
}
