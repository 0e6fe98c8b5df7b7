import { Counter, Gauge, Histogram, Registry } from "prom-client";

type Sample = number | readonly (readonly [labels: Record<string, string>, value: number])[];

/** Prometheus metrics. Parts keep plain numbers, which are only read when someone asks. */
export class Metrics {
  readonly registry = new Registry();

  readonly commitSeconds = new Histogram({
    name: "tidewire_commit_seconds",
    help: "Time from handing a batch to the store until it is synced.",
    buckets: [0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 1, 5],
    registers: [this.registry],
  });

  gauge(name: string, help: string, read: () => Sample | Promise<Sample>, labelNames: string[] = []): void {
    this.#add(Gauge, { name, help, labelNames }, read);
  }

  /** `read` gives the total so far. */
  counter(name: string, help: string, read: () => Sample | Promise<Sample>, labelNames: string[] = []): void {
    this.#add(Counter, { name, help, labelNames }, read);
  }

  #add(
    Kind: typeof Gauge | typeof Counter,
    options: { name: string; help: string; labelNames: string[] },
    read: () => Sample | Promise<Sample>,
  ): void {
    const collect = async () => {
      const sample = await read();
      metric.reset();
      if (typeof sample === "number") metric.inc(sample);
      else for (const [labels, value] of sample) metric.inc(labels, value);
    };
    const metric: Gauge | Counter = new Kind({ ...options, registers: [this.registry], collect });
  }
}
