// What `tidewire bench --json` prints: one `BenchResult` on standard output, and `BenchProgress` lines on standard error.

export const PRESETS = ["fanout", "rooms", "devices", "messenger"] as const;

export type PresetName = (typeof PRESETS)[number];

/** In milliseconds, from when a message was due to be sent until a subscriber had it. */
export interface Latency {
  min: number;
  mean: number;
  p50: number;
  p90: number;
  p99: number;
  max: number;
  /** Each bucket counts the deliveries that took longer than the one before allows, and at most `upTo`. */
  histogram: { upTo: number; count: number }[];
}

export interface BenchResult {
  preset: PresetName;
  url: string;
  /** Unix time in milliseconds. */
  startedAt: number;
  /** Seconds from the first send to the last delivery. */
  seconds: number;
  connections: number;
  /** Messages that the server acknowledged. */
  sent: number;
  /** Deliveries that those should have caused, and those that arrived. */
  expected: number;
  delivered: number;
  lost: number;
  repeated: number;
  outOfOrder: number;
  /** Messages that the server refused or held back because of a rate limit. */
  throttled: number;
  /** Messages that were refused for another reason, or never acknowledged. */
  failed: number;
  /** The first such reason. */
  error?: string;
  reconnects: number;
  sentPerSecond: number;
  deliveredPerSecond: number;
  latency: Latency;
}

export interface BenchProgress {
  phase: "connecting" | "sending" | "draining";
  /** How much of the phase is done, from 0 to 1. */
  done: number;
  sent: number;
  delivered: number;
}
