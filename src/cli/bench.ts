import { Argument, type Command, InvalidArgumentError } from "commander";
import { PRESETS, type PresetName } from "../bench/result.js";
import { ConfigError } from "../config/values.js";
import { parseDuration } from "../wire/duration.js";
import { checkChannel } from "../wire/names.js";
import { checkArgument, wholeNumber } from "./messaging/arguments.js";
import { findServer, type ServerFlags, withServer } from "./options.js";

const LONGEST_MS = 24 * 3_600_000;

interface Flags extends ServerFlags {
  duration?: number;
  publishers?: number;
  subscribers?: number;
  rate?: number;
  size?: number;
  prefix?: string;
  json?: boolean;
}

function duration(text: string): number {
  const milliseconds = parseDuration(text) ?? 0;
  if (milliseconds > 0 && milliseconds <= LONGEST_MS) return milliseconds;
  throw new InvalidArgumentError('It must be a duration such as "10s" or "5m", up to 24 hours.');
}

function rate(text: string): number {
  if (/^\d{1,7}(\.\d+)?$/.test(text) && Number(text) > 0) return Number(text);
  throw new InvalidArgumentError("It must be a number above 0, such as 2 or 0.5.");
}

export function register(program: Command): void {
  withServer(program.command("bench"))
    .description("Load a server, and count what arrives. Without --url, it starts a temporary server of its own.")
    .addArgument(new Argument("<preset>", "the shape of the load").choices(PRESETS))
    .option("--duration <time>", "how long to send for (default: 10s)", duration)
    .option("--publishers <n>", "how many connections publish", wholeNumber(1))
    .option("--subscribers <n>", "how many connections only listen", wholeNumber(0))
    .option("--rate <n>", "messages a second, from each publisher", rate)
    .option("--size <bytes>", "the size of a payload (default: 100)", wholeNumber(0))
    .option("--prefix <text>", "how channel names start (default: bench.)")
    .option("--json", "print the result as JSON, and progress as JSON lines on standard error")
    .action(bench);
}

async function bench(preset: PresetName, flags: Flags): Promise<void> {
  const { url, apiKey, token, prefix, json } = flags;
  if (url === undefined && (apiKey ?? token) !== undefined) {
    throw new ConfigError("--api-key and --token are for the server that --url names. Give --url too, or neither.");
  }
  if (prefix !== undefined) checkArgument(() => checkChannel(`${prefix}run`));
  const { planLoad } = await import("../bench/plan.js");
  const { runBench } = await import("../bench/run.js");
  const { startOwnServer } = await import("../bench/own-server.js");
  const { describeResult, progressPrinter } = await import("../bench/report.js");
  const plan = planLoad(preset, flags);

  // A signal ends the run early. It still reports, and cleans up.
  const stopping = new AbortController();
  for (const signal of ["SIGINT", "SIGTERM", "SIGHUP"]) process.once(signal, () => stopping.abort());
  for (const stream of [process.stdout, process.stderr]) stream.on("error", () => stopping.abort());

  const own = url === undefined ? await startOwnServer(preset === "messenger" ? { messenger: {} } : {}) : undefined;
  const progress = progressPrinter(process.stderr, json === true);
  try {
    const result = await runBench(own?.target ?? findServer(flags), plan, progress.show, stopping.signal);
    progress.clear();
    console.log(json ? JSON.stringify(result) : describeResult(result));
    if (result.lost > 0 || result.failed > 0) process.exitCode = 1;
  } finally {
    progress.clear();
    await own?.stop();
  }
}
