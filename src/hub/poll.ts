// A long-poll is a tail that lives for one request, and whose sink is congested once it holds a page.
import type { Caller, Principal } from "../access/principal.js";
import type { Entry } from "../log/store.js";
import type { Point } from "../log/timeline.js";
import type { TidewireError } from "../wire/errors.js";
import { isPattern } from "../wire/names.js";
import { MAX_REQUEST_BYTES } from "../wire/protocol.js";
import { envelopeBytes } from "./history.js";
import type { Hub } from "./hub.js";
import { type Delivery, type Gap, type Sink, type Start, unencoded } from "./sink.js";
import type { Tail } from "./tail.js";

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
  /** Leaves out messages that are not stored. */
  readonly storedOnly?: boolean;
}

export class Poll implements Sink<Entry> {
  readonly encoder = unencoded;
  readonly principal: Principal;
  readonly id: string | undefined;
  readonly result: Promise<Polled>;
  readonly tail: Tail;
  congested = false;

  readonly #hub: Hub;
  readonly #options: PollOptions;
  readonly #messages: Heard[] = [];
  readonly #gaps: Gap[] = [];
  /** Messages that are not stored, and came since the last request. They are merged in by stamp, newest last. */
  readonly #missed: Entry[];
  /** The last thing that went into the page. */
  #reached: Point;
  #bytes = 0;
  #timer: NodeJS.Timeout | undefined;
  #settle: ((outcome: Polled | TidewireError) => void) | undefined;

  /** Throws if a name is refused. */
  constructor(hub: Hub, caller: Caller, options: PollOptions) {
    const { names, start, wait, storedOnly } = options;
    this.#hub = hub;
    this.#options = options;
    this.principal = caller.principal;
    this.id = caller.id;
    this.#reached = start;
    this.#missed = storedOnly || start.gap ? [] : hub.recent.after(start.position, start.stamp).reverse();
    this.tail = hub.follow(this, names);
    this.result = new Promise((resolve, reject) => {
      this.#settle = (outcome) => (outcome instanceof Error ? reject(outcome) : resolve(outcome));
    });
    // However short the wait, the first read gets time to finish.
    this.#timer = setTimeout(() => this.finish(), Math.max(wait, 10_000));
    this.tail.rewind(start);
    if (this.tail.live) this.caughtUp();
  }

  deliver(heard: Delivery<Entry>): void {
    const { entry } = heard;
    if (entry.offset === 0 && this.#options.storedOnly) return;
    this.#takeMissed((missed) => missed.stamp < entry.stamp);
    this.#take(heard);
    if (this.tail.live) this.#finishSoon();
  }

  gap(gap: Gap): void {
    this.#takeMissed((missed) => missed.position < gap.position);
    if (this.congested) return;
    this.#gaps.push(gap);
    if (gap.reason === "expired") this.#reached = { position: gap.position };
  }

  denied(_name: string, error: TidewireError): void {
    this.fail(error);
  }

  caughtUp(): void {
    this.#takeMissed(() => true);
    if (this.#messages.length > 0 || this.#gaps.length > 0 || this.#options.wait === 0) {
      this.#finishSoon();
    } else {
      clearTimeout(this.#timer);
      this.#timer = setTimeout(() => this.finish(), this.#options.wait);
    }
  }

  /** Answers now, with whatever it has. */
  finish(): void {
    const { position } = this.#hub;
    const complete = this.tail.live && !this.congested;
    const next = complete ? { position, stamp: this.#hub.recent.stampBehind(position) } : this.#reached;
    this.#end({ messages: this.#messages, gaps: this.#gaps, next, more: !complete });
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

  #takeMissed(isDue: (entry: Entry) => boolean): void {
    for (let entry = this.#missed.at(-1); entry && isDue(entry); entry = this.#missed.at(-1)) {
      this.#missed.pop();
      const name = this.tail.hears(entry.channel);
      if (name !== undefined) this.#take({ entry, match: isPattern(name) ? name : undefined });
    }
  }

  #take({ entry, match }: Heard): void {
    const count = this.#messages.length;
    this.#bytes += Buffer.byteLength(entry.data) + envelopeBytes(entry);
    // Only a message that does not fit shows that there is more.
    if (count >= this.#options.limit || (count > 0 && this.#bytes > MAX_REQUEST_BYTES)) {
      this.congested = true;
      this.#finishSoon();
      return;
    }
    this.#messages.push({ entry, match });
    this.#reached = { position: entry.position, stamp: entry.offset === 0 ? entry.stamp : undefined };
  }
}
