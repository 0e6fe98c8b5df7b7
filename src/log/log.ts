import { publicError, TidewireError } from "../wire/errors.js";
import type { Append, Draft, Entry, Feed, Head, Outcome, Retention, Store } from "./store.js";
import { type Located, Timeline } from "./timeline.js";

/** What waits for the writer. Past the first, publishers are asked to pause; past the second, they are refused. */
const PAUSE_AT_BYTES = 8 * 1024 * 1024;
const REFUSE_AT_BYTES = 128 * 1024 * 1024;
/** Bounds one commit, and so one fan-out, unless a single append is larger. */
const BATCH_BYTES = 2 * 1024 * 1024;
/** Charged for each draft, so that empty messages fill the queue too. */
const DRAFT_OVERHEAD = 128;
/** Drafts that come one by one are gathered into appends of about this size. */
const STREAMED_APPEND_BYTES = 64 * 1024;

export type Settle = (outcome: Outcome, append: Append) => void;

export interface LogListener {
  entries(entries: readonly Entry[]): void;
  jumped(): void;
}

/** The store's methods that need no ordering with appends. */
export type StoreReader = Omit<Store, "open" | "commit" | "close">;

function weigh({ drafts }: Append): number {
  let bytes = DRAFT_OVERHEAD;
  for (const draft of drafts) bytes += draft.data.length + DRAFT_OVERHEAD;
  return bytes;
}

/** One ordered sequence of entries. Appends are group commits: the next batch gathers while the last one syncs. */
export class Log {
  /** The newest entry that this process has been fed. */
  head: Head = { position: 0, stamp: 0n };
  listener: LogListener | undefined;
  /** Told how long each commit took, in milliseconds. */
  onCommit: ((duration: number) => void) | undefined;
  /** Told when it starts committing, and when it has nothing left to commit. */
  onBusy: ((busy: boolean) => void) | undefined;

  readonly #store: Store;
  #timeline = new Timeline([]);
  #appends: Append[] = [];
  #settlers: Settle[] = [];
  #queuedBytes = 0;
  /** The last append in the queue, while more drafts may join it. */
  #streamed: { drafts: Draft[]; settle: Settle; bytes: number } | undefined;
  #writing: Promise<void> | undefined;
  #waitingForRoom: (() => void)[] = [];
  #closed = false;

  private constructor(store: Store) {
    this.#store = store;
  }

  static async open(store: Store, retention: readonly Retention[]): Promise<Log> {
    const log = new Log(store);
    const head = await store.open(log.#feed(), retention);
    if (head.stamp >= log.head.stamp) log.head = head;
    return log;
  }

  get store(): StoreReader {
    return this.#store;
  }

  /** Whether publishers should stop until `room()` resolves. */
  get full(): boolean {
    return this.#queuedBytes >= PAUSE_AT_BYTES;
  }

  get queuedBytes(): number {
    return this.#queuedBytes;
  }

  room(): Promise<void> {
    return this.full ? new Promise((resolve) => this.#waitingForRoom.push(resolve)) : Promise.resolve();
  }

  /** Appends commit in the order of these calls. When one fails as `unavailable`, so do all that are queued behind it. */
  submit(append: Append, settle: Settle): void {
    if (this.#closed) throw new TidewireError("unavailable", "The server is shutting down. Try again shortly.");
    if (this.#queuedBytes >= REFUSE_AT_BYTES) {
      throw new TidewireError("unavailable", "Too many messages are waiting for the disk. Try again shortly.");
    }
    this.#streamed = undefined;
    this.#appends.push(append);
    this.#settlers.push(settle);
    this.#queuedBytes += weigh(append);
    this.#writing ??= this.#write();
  }

  /** Like `submit`, but drafts that come in a row with the same `settle` share one append, and one call of it. */
  stream(draft: Draft, settle: Settle): void {
    const streamed = this.#streamed;
    const bytes = draft.data.length + DRAFT_OVERHEAD;
    if (streamed?.settle === settle && streamed.bytes < STREAMED_APPEND_BYTES) {
      streamed.drafts.push(draft);
      streamed.bytes += bytes;
      this.#queuedBytes += bytes;
    } else {
      const drafts = [draft];
      this.submit({ drafts }, settle);
      this.#streamed = { drafts, settle, bytes };
    }
  }

  append(append: Append): Promise<Exclude<Outcome, TidewireError>> {
    return new Promise((resolve, reject) => {
      this.submit(append, (outcome) => (outcome instanceof TidewireError ? reject(outcome) : resolve(outcome)));
    });
  }

  cursorAt(position: number, stamp?: bigint): string {
    return this.#timeline.cursorAt(position, stamp);
  }

  async locate(cursor: string): Promise<Located> {
    const located = this.#timeline.locate(cursor, this.head.position);
    if (located.is === "known") return located;
    // It may come from a node that is ahead of this one.
    await this.#store.sync();
    return this.#timeline.locate(cursor, this.head.position);
  }

  /** Resolves once the appends that it has accepted so far are settled, one way or the other. */
  async settled(): Promise<void> {
    if (this.#writing) await this.append({ drafts: [] }).catch(() => this.#writing);
  }

  /** Refuses new appends, and finishes those that it had accepted. */
  async close(): Promise<void> {
    this.#closed = true;
    await this.#writing;
    await this.#store.close();
  }

  #feed(): Feed {
    return {
      epochs: (epochs) => {
        this.#timeline = new Timeline(epochs);
      },
      entries: (entries) => {
        const last = entries.at(-1);
        if (!last) return;
        this.head = { position: last.position, stamp: last.stamp };
        this.listener?.entries(entries);
      },
      jumped: (head) => {
        this.head = head;
        this.listener?.jumped();
      },
    };
  }

  async #write(): Promise<void> {
    const { onBusy } = this;
    onBusy?.(true);
    // Let the rest of this turn's input join the first batch.
    await new Promise(setImmediate);
    while (this.#appends.length > 0) {
      const { count, bytes } = this.#nextBatch();
      this.#streamed = undefined;
      const appends = this.#appends.splice(0, count);
      const settlers = this.#settlers.splice(0, count);
      const began = performance.now();
      let outcomes: readonly Outcome[];
      try {
        outcomes = await this.#store.commit(appends);
        this.#queuedBytes -= bytes;
        this.onCommit?.(performance.now() - began);
      } catch (cause) {
        // Whatever is queued would overtake the retry of what has just failed.
        for (const settle of this.#settlers) settlers.push(settle);
        for (const append of this.#appends) appends.push(append);
        this.#streamed = undefined;
        outcomes = new Array<Outcome>(settlers.length).fill(publicError(cause));
        this.#appends = [];
        this.#settlers = [];
        this.#queuedBytes = 0;
      }
      for (let i = 0; i < settlers.length; i++) (settlers[i] as Settle)(outcomes[i] as Outcome, appends[i] as Append);
      if (!this.full) for (const wake of this.#waitingForRoom.splice(0)) wake();
    }
    this.#writing = undefined;
    onBusy?.(false);
  }

  #nextBatch(): { count: number; bytes: number } {
    if (this.#queuedBytes <= BATCH_BYTES) return { count: this.#appends.length, bytes: this.#queuedBytes };
    let count = 0;
    let bytes = 0;
    for (const append of this.#appends) {
      const weight = weigh(append);
      if (count > 0 && bytes + weight > BATCH_BYTES) break;
      bytes += weight;
      count++;
    }
    return { count, bytes };
  }
}
