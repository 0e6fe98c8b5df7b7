import { execFile } from "node:child_process";
import { tmpdir } from "node:os";
import { builtFile } from "../core/files.js";
import { isJson } from "../wire/json.js";

/** For setting up, and for the last messages to arrive. */
const GRACE_MS = 120_000;
const MAX_OUTPUT_BYTES = 4 * 1024 * 1024;

export interface BenchOrder {
  readonly preset: string;
  readonly durationMs: number;
  /** Without it, the bench starts a server of its own. */
  readonly server?: { readonly url: string; readonly apiKey: string; readonly secret: string } | undefined;
}

/** Runs `tidewire bench` in a process of its own, so that making the load does not slow what it measures. */
export function runBench({ preset, durationMs, server }: BenchOrder, signal: AbortSignal): Promise<string> {
  const command = [builtFile("cli/main.js"), "bench", preset, "--json", "--duration", `${durationMs}ms`];
  // This server's own settings must not reach one that the bench starts.
  const env = Object.fromEntries(Object.entries(process.env).filter(([name]) => !name.startsWith("TIDEWIRE_")));
  if (server) {
    command.push("--url", server.url);
    // Unlike arguments, the environment is hidden from the machine's other users.
    Object.assign(env, { TIDEWIRE_API_KEY: server.apiKey, TIDEWIRE_SECRET: server.secret });
  }
  const options = { env, signal, cwd: tmpdir(), timeout: durationMs + GRACE_MS, maxBuffer: MAX_OUTPUT_BYTES };
  return new Promise((resolve, reject) => {
    execFile(process.execPath, command, options, (error, output, complaints) => {
      // A run that lost messages exits with 1, and still has a result.
      if (isJson(output)) resolve(output);
      else if (signal.aborted) reject(new Error("It was stopped."));
      else if (error?.killed) reject(new Error("It did not finish in time."));
      else reject(new Error(complaints.trim().split("\n").at(-1)?.slice(0, 500) || "It ended without a result."));
    });
  });
}
