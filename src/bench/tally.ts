import { createHistogram } from "node:perf_hooks";
import { isPattern, matches } from "../wire/names.js";
import type { Plan } from "./plan.js";
import type { Latency } from "./result.js";

/** What a message says about itself. `due` is on this process's `performance.now()`. */
export interface Probe {
  readonly from: number;
  readonly n: number;
  readonly due: number;
}

class Bits {
  readonly #bytes: Uint8Array;

  constructor(size: number) {
    this.#bytes = new Uint8Array(Math.ceil(size / 8));
  }

  has(index: number): boolean {
    return ((this.#bytes[index >>> 3] as number) & (1 << (index & 7))) !== 0;
  }

  add(index: number): void {
    this.#bytes[index >>> 3] = (this.#bytes[index >>> 3] as number) | (1 << (index & 7));
  }
}

/** What one listener has had from one publisher. */
interface Heard {
  readonly seen: Bits;
  highest: number;
}

interface Publisher {
  readonly acknowledged: Bits;
  readonly byListener: Map<number, Heard>;
}

/** 0.1, 0.2, 0.5, 1, 2, 5… milliseconds. */
const bucketLimit = (index: number) => (([1, 2, 5][index % 3] as number) * 10 ** Math.floor(index / 3)) / 10;

/** Accounts for every delivery. One is lost if its message was acknowledged, and its listener never had it. */
export class Tally {
  sent = 0;
  expected = 0;
  delivered = 0;
  /** Deliveries that are owed. What is left of them at the end is lost. */
  owed = 0;
  repeated = 0;
  outOfOrder = 0;
  throttled = 0;
  failed = 0;
  reconnects = 0;
  error: string | undefined;
  /** When something last arrived or was answered. */
  lastNews = performance.now();

  readonly #publishers: Publisher[];
  readonly #microseconds = createHistogram();
  readonly #buckets: number[] = [];

  constructor({ roles, publishers, messagesEach }: Pick<Plan, "roles" | "publishers" | "messagesEach">) {
    const listeners = new Map<string, number[]>();
    for (const [index, { listensTo }] of roles.entries()) {
      if (listensTo) listeners.get(listensTo)?.push(index) ?? listeners.set(listensTo, [index]);
    }
    const patterns = [...listeners.keys()].filter(isPattern);
    this.#publishers = roles.slice(0, publishers).map(({ publishesTo = "" }) => {
      const names = [publishesTo, ...patterns.filter((pattern) => matches(pattern, publishesTo))];
      const audience = names.flatMap((name) => listeners.get(name) ?? []);
      const byListener = new Map(audience.map((index) => [index, { seen: new Bits(messagesEach), highest: -1 }]));
      return { acknowledged: new Bits(messagesEach), byListener };
    });
  }

  acknowledge({ from, n }: Probe): void {
    const { acknowledged, byListener } = this.#publishers[from] as Publisher;
    acknowledged.add(n);
    this.sent++;
    this.expected += byListener.size;
    for (const { seen } of byListener.values()) if (!seen.has(n)) this.owed++;
    this.lastNews = performance.now();
  }

  fail(reason: string, count = 1): void {
    this.failed += count;
    this.error ??= reason;
  }

  receive(listener: number, { from, n, due }: Probe, now = performance.now()): void {
    const publisher = this.#publishers[from];
    const heard = publisher?.byListener.get(listener);
    if (!publisher || !heard) return;
    this.lastNews = now;
    if (heard.seen.has(n)) {
      this.repeated++;
      return;
    }
    heard.seen.add(n);
    this.delivered++;
    if (publisher.acknowledged.has(n)) this.owed--;
    if (n < heard.highest) this.outOfOrder++;
    else heard.highest = n;
    this.#time(now - due);
  }

  latency(): Latency {
    const times = this.#microseconds;
    const inMs = (microseconds: number) => (times.count > 0 ? Math.round(microseconds) / 1000 : 0);
    const buckets = Array.from(this.#buckets, (count = 0, index) => ({ upTo: bucketLimit(index), count }));
    return {
      min: inMs(times.min),
      mean: inMs(times.mean),
      p50: inMs(times.percentile(50)),
      p90: inMs(times.percentile(90)),
      p99: inMs(times.percentile(99)),
      max: inMs(times.max),
      histogram: buckets.slice(buckets.findIndex(({ count }) => count > 0)),
    };
  }

  #time(milliseconds: number): void {
    this.#microseconds.record(Math.max(1, Math.round(milliseconds * 1000)));
    let bucket = 0;
    while (milliseconds > bucketLimit(bucket)) bucket++;
    this.#buckets[bucket] = (this.#buckets[bucket] ?? 0) + 1;
  }
}
