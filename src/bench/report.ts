import type { BenchProgress, BenchResult, Latency } from "./result.js";

const BAR_WIDTH = 40;
/** Where lines cannot be rewritten, as in a log. */
const PLAIN_PROGRESS_MS = 2000;
const ERASE_LINE = "\r\x1b[K";

const whole = (value: number) => Math.round(value).toLocaleString("en-US");
const time = (milliseconds: number) =>
  `${milliseconds < 100 ? Number(milliseconds.toFixed(1)) : whole(milliseconds)} ms`;

function histogramLines({ histogram }: Latency): string[] {
  const most = Math.max(...histogram.map(({ count }) => count));
  return histogram.map(({ upTo, count }) => {
    const bar = "█".repeat(Math.ceil((count / most) * BAR_WIDTH));
    return `  ≤ ${time(upTo).padStart(9)}  ${bar.padEnd(BAR_WIDTH)} ${whole(count)}`;
  });
}

export function describeResult(result: BenchResult): string {
  const { latency } = result;
  const row = (label: string, count: number, note = "") =>
    `  ${label.padEnd(13)}${whole(count).padStart(12)}  ${note}`.trimEnd();
  return [
    `${result.preset}: ${whole(result.connections)} connections to ${result.url}, for ${result.seconds.toFixed(1)} s`,
    "",
    row("sent", result.sent, `${whole(result.sentPerSecond)} a second`),
    row("delivered", result.delivered, `${whole(result.deliveredPerSecond)} a second`),
    row("lost", result.lost),
    row("repeated", result.repeated),
    row("out of order", result.outOfOrder),
    row("throttled", result.throttled),
    row("failed", result.failed, result.error),
    row("reconnects", result.reconnects),
    "",
    `Latency, from when due: median ${time(latency.p50)}, p90 ${time(latency.p90)}, p99 ${time(latency.p99)}, max ${time(latency.max)}`,
    ...histogramLines(latency),
  ].join("\n");
}

export function progressPrinter(stream: NodeJS.WriteStream, json: boolean) {
  const rewrites = stream.isTTY && !json;
  let nextAt = 0;
  return {
    show(progress: BenchProgress): void {
      const { phase, done, sent, delivered } = progress;
      const text = `${phase} ${Math.floor(done * 100)}%: ${whole(sent)} sent, ${whole(delivered)} delivered`;
      if (json) stream.write(`${JSON.stringify(progress)}\n`);
      else if (rewrites) stream.write(ERASE_LINE + text);
      else if (Date.now() >= nextAt) {
        nextAt = Date.now() + PLAIN_PROGRESS_MS;
        stream.write(`${text}\n`);
      }
    },
    clear(): void {
      if (rewrites) stream.write(ERASE_LINE);
    },
  };
}
