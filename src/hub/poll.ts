// A long-poll is a tail that lives for one request, and whose sink is congested once it holds a page.
import type { Caller, Principal } from "../access/principal.js";
import type { Entry } from "../log/store.js";
import type { Point } from "../log/timeline.js";
import type { TidewireError } from "../wire/errors.js";
import { isPattern } from "../wire/names.js";
import type { Hub } from "./hub.js";
import { Page } from "./page.js";
import { type Delivery, type Gap, type Sink, type Start, unencoded } from "./sink.js";
import type { Tail } from "./tail.js";

/** However short the wait, reading gets this long. */
const READING_MS = 10_000;

export interface Heard {
  readonly entry: Entry;
  readonly match: string | undefined;
}

export interface Polled {
  readonly messages: readonly Heard[];
  readonly gaps: readonly Gap[];
  /** Where the next poll starts. */
  readonly next: Point;
  readonly more: boolean;
}

export interface PollOptions {
  readonly names: readonly string[];
  readonly start: Start;
  readonly limit: number;
  /** How many milliseconds to wait while there is nothing. */
  readonly wait: number;
  /** For a protocol that can tell of them. Without this, gaps take no room and end no wait. */
  readonly reportsGaps?: boolean;
}

export class Poll implements Sink<Entry> {
  readonly encoder = unencoded;
  readonly principal: Principal;
  readonly id: string | undefined;
  readonly result: Promise<Polled>;
  readonly tail: Tail;

  readonly #hub: Hub;
  readonly #options: PollOptions;
  readonly #page: Page;
  /** Messages that are not stored, and came before the tail was live. They are merged in by stamp, newest last. */
  #missed: Entry[] = [];
  /** The stamp of the newest that was ever among them. */
  #missedThrough: bigint | undefined;
  #timer: NodeJS.Timeout | undefined;
  #settle: ((outcome: Polled | TidewireError) => void) | undefined;

  /** Throws if a name is refused. */
  constructor(hub: Hub, caller: Caller, options: PollOptions) {
    const { names, start, limit, wait } = options;
    this.#hub = hub;
    this.#options = options;
    this.#page = new Page(start, limit);
    this.principal = caller.principal;
    this.id = caller.id;
    this.#missedThrough = start.gap ? hub.log.head.stamp : start.stamp;
    this.tail = hub.follow(this, names);
    this.result = new Promise((resolve, reject) => {
      this.#settle = (outcome) => (outcome instanceof Error ? reject(outcome) : resolve(outcome));
    });
    this.#timer = setTimeout(() => this.finish(), Math.max(wait, READING_MS));
    this.tail.rewind(start);
    if (this.tail.live) this.caughtUp();
  }

  get congested(): boolean {
    return this.#page.full;
  }

  deliver(heard: Delivery<Entry>): void {
    const { entry } = heard;
    const { live } = this.tail;
    if (!live) this.#takeMissed((missed) => missed.stamp <= entry.stamp, entry);
    this.#page.add(heard);
    // Pages that all wait for another turn to read would hold megabytes each.
    if (live || this.congested || this.#hub.replays.pendingCount > 0) this.#finishSoon();
  }

  gap(gap: Gap): void {
    if (!this.#options.reportsGaps) return;
    if (gap.reason === "expired") this.#takeMissed((missed) => missed.position < gap.position);
    this.#page.addGap(gap);
    if (this.congested) this.#finishSoon();
  }

  denied(_name: string, error: TidewireError): void {
    this.fail(error);
  }

  caughtUp(): void {
    const { messages, gaps } = this.#page;
    this.#takeMissed(() => true);
    if (messages.length > 0 || gaps.length > 0 || this.#options.wait === 0) {
      this.#finishSoon();
    } else {
      clearTimeout(this.#timer);
      this.#timer = setTimeout(() => this.finish(), this.#options.wait);
    }
  }

  /** Answers now, with whatever it has. */
  finish(): void {
    if (!this.#settle) return;
    const { live, position } = this.tail;
    if (!live) this.#takeMissed((missed) => missed.position < position);
    const { messages, gaps, reached, full } = this.#page;
    if (live && !full) {
      this.#end({ messages, gaps, next: { position, stamp: this.#hub.recent.stampBehind(position) }, more: false });
    } else {
      // A long read that has found nothing yet must still get further each time.
      this.#end({ messages, gaps, next: !full && position > reached.position ? { position } : reached, more: true });
    }
  }

  fail(error: TidewireError): void {
    this.#end(error);
  }

  /** After the batch that is being handed out, so that the rest of it joins this page. */
  #finishSoon(): void {
    queueMicrotask(() => this.finish());
  }

  #end(outcome: Polled | TidewireError): void {
    clearTimeout(this.#timer);
    this.tail.close();
    this.#settle?.(outcome);
    this.#settle = undefined;
  }

  /** Puts those that are due on the page, but for one that the tail is delivering itself. */
  #takeMissed(isDue: (entry: Entry) => boolean, delivered?: Entry): void {
    // A tail that is behind skips them, so more may have come since the last look.
    const newer = this.#hub.recent.after(this.#options.start.position, this.#missedThrough).reverse();
    if (newer[0]) [this.#missed, this.#missedThrough] = [newer.concat(this.#missed), newer[0].stamp];
    for (let entry = this.#missed.at(-1); entry && isDue(entry); entry = this.#missed.at(-1)) {
      this.#missed.pop();
      const name = entry === delivered ? undefined : this.tail.hears(entry.channel);
      if (name !== undefined) this.#page.add({ entry, match: isPattern(name) ? name : undefined });
    }
  }
}
