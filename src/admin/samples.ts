// The numbers behind the charts. They are differences of counters that the server keeps anyway.
import type { Core } from "../core/core.js";
import { sum } from "./common.js";
import type { Sample } from "./shapes.js";

export const SAMPLE_MS = 10_000;
const KEPT_SAMPLES = 360;
/** A rate over less time than this is mostly noise. */
const SHORTEST_SPAN_MS = 500;
/** The store's size takes a query, so it is read less often, and least when nobody is looking. */
const SIZE_FRESH_MS = { watched: 5000, unwatched: 60_000 };

interface Reading {
  readonly time: number;
  readonly published: number;
  readonly delivered: number;
  readonly cpuMicroseconds: number;
  readonly commits: number;
  readonly commitSeconds: number;
  /** How many commits took at most each number of seconds, in rising order. */
  readonly buckets: readonly (readonly [seconds: number, count: number])[];
}

async function read({ publisher, hub, metrics }: Core): Promise<Reading> {
  const { values } = await metrics.commitSeconds.get();
  const total = (suffix: string) => values.find(({ metricName }) => metricName?.endsWith(suffix))?.value ?? 0;
  const { user, system } = process.cpuUsage();
  return {
    time: Date.now(),
    published: publisher.accepted,
    delivered: hub.deliveries,
    cpuMicroseconds: user + system,
    commits: total("_count"),
    commitSeconds: total("_sum"),
    buckets: values.flatMap(({ labels, value }) => {
      const { le } = labels as { le?: unknown };
      return typeof le === "number" ? [[le, value] as const] : [];
    }),
  };
}

/** The bound of the bucket that holds the 99th percentile of the commits between two readings. */
function slowCommitSeconds(before: Reading, after: Reading): number {
  const wanted = (after.commits - before.commits) * 0.99;
  const bucket = after.buckets.find(([, count], index) => count - (before.buckets[index]?.[1] ?? 0) >= wanted);
  return (bucket ?? after.buckets.at(-1))?.[0] ?? 0;
}

const rounded = (value: number) => Math.round(value * 100) / 100;

/** One sample for the whole cluster, from one of each node. */
export function combine(time: number, samples: readonly Sample[]): Sample {
  const total = (read: (sample: Sample) => number) => rounded(sum(samples, read));
  const highest = (read: (sample: Sample) => number | null) => {
    const known = samples.map(read).filter((value) => value !== null);
    return known.length > 0 ? Math.max(...known) : null;
  };
  return {
    time,
    connections: total((sample) => sample.connections),
    published: total((sample) => sample.published),
    delivered: total((sample) => sample.delivered),
    commitMs: highest((sample) => sample.commitMs),
    commitP99Ms: highest((sample) => sample.commitP99Ms),
    cpu: total((sample) => sample.cpu),
    memoryBytes: total((sample) => sample.memoryBytes),
    storeBytes: highest((sample) => sample.storeBytes),
  };
}

/** Keeps this node's last hour, so that a console opened after an incident still shows it. */
export class Recorder {
  readonly past: Sample[] = [];
  readonly #core: Core;
  #timer: NodeJS.Timeout | undefined;
  #recorded: Reading | undefined;
  #shown: { reading: Reading; sample: Sample } | undefined;
  #storeBytes: number | null = null;
  #sizeAskedAt = 0;

  constructor(core: Core) {
    this.#core = core;
    void this.#record();
  }

  /** What has happened since the last call, or since the last recorded sample if that is newer. */
  async current(): Promise<Sample> {
    this.#refreshSize(SIZE_FRESH_MS.watched);
    const reading = await read(this.#core);
    const shown = this.#shown;
    const age = shown ? reading.time - shown.reading.time : Number.POSITIVE_INFINITY;
    if (shown && age < SHORTEST_SPAN_MS) return { ...shown.sample, connections: this.#core.connections.size };
    const sample = this.#between((age < SAMPLE_MS ? shown?.reading : this.#recorded) ?? reading, reading);
    this.#shown = { reading, sample };
    return sample;
  }

  close(): void {
    clearTimeout(this.#timer);
  }

  async #record(): Promise<void> {
    // On the clock's tens of seconds, so that the samples of all nodes line up.
    const wait = SAMPLE_MS - ((Date.now() + SHORTEST_SPAN_MS) % SAMPLE_MS) + SHORTEST_SPAN_MS;
    this.#timer = setTimeout(() => this.#record(), wait).unref();
    this.#refreshSize(SIZE_FRESH_MS.unwatched);
    const reading = await read(this.#core);
    if (this.#recorded) this.past.push(this.#between(this.#recorded, reading));
    if (this.past.length > KEPT_SAMPLES) this.past.shift();
    this.#recorded = reading;
  }

  /** Nobody waits for the answer, since a store that is down may never give one. */
  #refreshSize(freshFor: number): void {
    if (Date.now() - this.#sizeAskedAt < freshFor) return;
    this.#sizeAskedAt = Date.now();
    this.#core.log.store
      .sizeInBytes()
      .catch(() => null)
      .then((bytes) => {
        this.#storeBytes = bytes;
      });
  }

  #between(before: Reading, after: Reading): Sample {
    const seconds = Math.max(after.time - before.time, SHORTEST_SPAN_MS) / 1000;
    const commits = after.commits - before.commits;
    return {
      time: after.time,
      connections: this.#core.connections.size,
      published: rounded((after.published - before.published) / seconds),
      delivered: rounded((after.delivered - before.delivered) / seconds),
      commitMs: commits > 0 ? rounded(((after.commitSeconds - before.commitSeconds) / commits) * 1000) : null,
      commitP99Ms: commits > 0 ? slowCommitSeconds(before, after) * 1000 : null,
      cpu: rounded((after.cpuMicroseconds - before.cpuMicroseconds) / 10_000 / seconds),
      memoryBytes: process.memoryUsage.rss(),
      storeBytes: this.#storeBytes,
    };
  }
}
