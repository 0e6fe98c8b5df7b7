import type { Head } from "../store.js";
import type { Channel } from "./channels.js";
import type { Parts } from "./commit.js";
import { PAGE_BYTES, writeState } from "./format.js";
import type { Room } from "./room.js";
import { sweep } from "./sweep.js";

// When to save the index. Waiting makes it cheaper for each message, and costs memory and time after a crash.
const SAVE_AFTER_MS = 5000;
const SAVE_AT_ENTRIES = 256 * 1024;
const SAVE_AT_CHANNELS = 32 * 1024;
const CHANNELS_PER_STEP = 1024;

const QUIET_MS = 500;
const VACUUM_PAGES_PER_STEP = 1024;
const PROBE_BYTES = 256 * 1024;

/** What the store does between commits, in steps that are short enough not to hold one up for long. */
export class Upkeep {
  readonly #parts: Parts;
  readonly #room: Room;
  readonly #head: () => Head;
  /** The channels that were dirty when the log reached `through`. Once they are saved, the index is complete up to it. */
  #pass: { through: number; channels: Channel[] } | undefined;
  #savedAt = Date.now();
  #committedAt = 0;
  #sweepingTo: number | undefined;
  #journal: "clean" | "bloated" | "holdsErased" = "clean";

  constructor(parts: Parts, room: Room, head: () => Head) {
    this.#parts = parts;
    this.#room = room;
    this.#head = head;
  }

  /** Whether a step should run now, rather than at the next tick. */
  get urgent(): boolean {
    const { unsavedCount, dirty } = this.#parts.channels;
    return unsavedCount >= SAVE_AT_ENTRIES || dirty.size >= SAVE_AT_CHANNELS || this.#journal === "holdsErased";
  }

  /** Throws if the disk has no room for a commit of this size. */
  beforeCommit(bytes: number): void {
    const { channels } = this.#parts;
    this.#room.claim(bytes);
    this.#committedAt = Date.now();
    // Keeps memory bounded when commits dirty channels faster than steps save them.
    while (channels.unsavedCount >= 2 * SAVE_AT_ENTRIES || channels.dirty.size >= 2 * SAVE_AT_CHANNELS)
      this.#saveSome();
    channels.trimCache();
  }

  /** An erased payload is still in the write-ahead log, until that is emptied. */
  scrubSoon(): void {
    this.#journal = "holdsErased";
  }

  saveIndex(): void {
    while (this.#pass || this.#parts.channels.dirty.size > 0) this.#saveSome();
  }

  /** Returns whether there is more to do at once. */
  step(): boolean {
    const { channels, keys } = this.#parts;
    const now = Date.now();
    const quiet = now - this.#committedAt >= QUIET_MS;
    channels.trimCache();
    if (this.#journal === "holdsErased") this.#emptyJournal();
    if (this.#pass || (channels.dirty.size > 0 && (quiet || this.urgent || now - this.#savedAt >= SAVE_AFTER_MS))) {
      this.#saveSome();
      if (this.#pass) return true;
    }
    // What expired during the sweep can wait for the next tick, so that sweeps stay large and few.
    this.#sweepingTo ??= now;
    const maxBytes = this.#room.forStep();
    const swept = sweep(this.#parts, this.#sweepingTo, maxBytes, () => this.#saveHead());
    if (!swept) this.#sweepingTo = undefined;
    const lapsed = keys.expire(now);
    if (swept || lapsed || this.#vacuum(quiet || this.#room.tight, maxBytes)) return true;
    if (quiet && this.#journal === "bloated") this.#emptyJournal();
    return false;
  }

  /** Throws unless the disk takes a write of some size. */
  probe(): void {
    const { database } = this.#parts;
    this.#room.claim();
    writeState(database, "probe", new Uint8Array(PROBE_BYTES));
    writeState(database, "probe", 0);
  }

  #saveSome(): void {
    const { database, channels } = this.#parts;
    // By name, so that each page of the index is written in one step, and not in many.
    const byName = (a: Channel, b: Channel) => (a.name < b.name ? -1 : 1);
    this.#pass ??= { through: this.#head().position, channels: [...channels.dirty].sort(byName) };
    const { through, channels: waiting } = this.#pass;
    const isLast = waiting.length <= CHANNELS_PER_STEP;
    const some = waiting.slice(0, CHANNELS_PER_STEP).filter((channel) => channel.unsaved.length > 0);
    channels.save(some, () => {
      this.#saveHead();
      if (isLast) writeState(database, "indexed", through);
    });
    waiting.splice(0, CHANNELS_PER_STEP);
    this.#savedAt = Date.now();
    if (isLast) this.#pass = undefined;
  }

  #saveHead(): void {
    const { position, stamp } = this.#head();
    writeState(this.#parts.database, "head", position);
    writeState(this.#parts.database, "stamp", `${stamp}`);
  }

  /** Gives free pages back to the system. A busy store keeps some, since it is about to fill them again. */
  #vacuum(thorough: boolean, maxBytes: number): boolean {
    const { database } = this.#parts;
    const spare = thorough ? 32 : Math.max(4096, database.pragma("page_count") / 2);
    if (database.pragma("freelist_count") <= spare) return false;
    const pages = Math.min(VACUUM_PAGES_PER_STEP, Math.floor(maxBytes / PAGE_BYTES / 2) + 1);
    database.exec(`PRAGMA incremental_vacuum(${pages})`);
    if (this.#journal === "clean") this.#journal = "bloated";
    return true;
  }

  #emptyJournal(): void {
    // A backup that is under way prevents it, so try again later.
    this.#journal = "bloated";
    if (this.#parts.database.pragma("wal_checkpoint(TRUNCATE)") === 0) this.#journal = "clean";
  }
}
