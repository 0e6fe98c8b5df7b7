const throughput = { figure: "perSecond", unit: "deliveries a second; more is better" };

/** `load` goes to the load generator. `figure` is the one of its results that the scenario is about. */
export const scenarios = {
  burst: { ...throughput, load: { subscribers: 1000, window: 64 } },
  rooms: { ...throughput, load: { subscribers: 5000, channels: 500, window: 4096 } },
  direct: { ...throughput, load: { subscribers: 2000, channels: 2000, window: 512 } },
  keyed: { ...throughput, load: { subscribers: 2000, channels: 2000, window: 512 }, keys: true },
  steady: { figure: "cpuUs", unit: "µs of CPU a delivery; less is better", load: { subscribers: 5000, rate: 10 } },
  feed: { figure: "p99Ms", unit: "ms of latency at p99; less is better", load: { subscribers: 1000, rate: 1000 } },
  idle: {
    figure: "kibEach",
    unit: "KiB a connection; less is better",
    load: { subscribers: 15000, rate: 1, settle_ms: 8000, warmup_ms: 0, run_ms: 1000 },
  },
};
