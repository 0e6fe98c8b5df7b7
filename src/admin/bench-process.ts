import { execFile } from "node:child_process";
import { builtFile } from "../core/files.js";
import { isLoopback } from "../http/address.js";
import type { Visit } from "../http/router.js";
import { TidewireError } from "../wire/errors.js";
import { isJson } from "../wire/json.js";

/** For setting up, and for the last messages to arrive. */
const GRACE_MS = 120_000;
const MAX_OUTPUT_BYTES = 4 * 1024 * 1024;

export interface BenchOrder {
  readonly preset: string;
  readonly durationMs: number;
  /** Without it, the bench starts a server of its own. */
  readonly server?: { readonly url: string; readonly apiKey: string } | undefined;
}

/** This server on loopback. It comes from the socket and never from a header, since the API key will be sent there. */
export function ownUrl({ request, path }: Visit, listensOn: string): string {
  const { localAddress = "", localPort } = request.socket;
  const host = listensOn === "0.0.0.0" || listensOn === "::" ? "127.0.0.1" : localAddress.replace(/^::ffff:/, "");
  if (!localPort || !isLoopback(host) || "encrypted" in request.socket) {
    const advice = "Test a temporary server, or run `tidewire bench --url` with this one's public name.";
    throw new TidewireError("conflict", `A server can load itself only over plain HTTP on loopback. ${advice}`);
  }
  const [fullPath = ""] = (request.url ?? "").split("?");
  const attachedAt = fullPath.endsWith(path) ? fullPath.slice(0, -path.length) : "";
  return `http://${host.includes(":") ? `[${host}]` : host}:${localPort}${attachedAt}`;
}

/** Standard error also carries progress, as lines of JSON. */
function lastComplaint(text: string): string | undefined {
  return text
    .split("\n")
    .findLast((line) => /^[^{\s]/.test(line))
    ?.slice(0, 500);
}

/** Runs `tidewire bench` in a process of its own, so that making the load does not slow what it measures. */
export function runBench({ preset, durationMs, server }: BenchOrder, signal: AbortSignal): Promise<string> {
  const command = [builtFile("cli/main.js"), "bench", preset, "--json", "--duration", `${durationMs}ms`];
  // This server's own settings must not reach one that the bench starts.
  const env = Object.fromEntries(Object.entries(process.env).filter(([name]) => !name.startsWith("TIDEWIRE_")));
  if (server) {
    command.push("--url", server.url);
    // Unlike arguments, the environment is hidden from the machine's other users.
    env.TIDEWIRE_API_KEY = server.apiKey;
  }
  // A folder with no configuration file for the bench to pick up.
  const cwd = builtFile("cli");
  const options = { env, signal, cwd, timeout: durationMs + GRACE_MS, maxBuffer: MAX_OUTPUT_BYTES };
  return new Promise((resolve, reject) => {
    execFile(process.execPath, command, options, (error, output, complaints) => {
      // A run that lost messages exits with 1, and still has a result.
      if (isJson(output)) resolve(output);
      else if (signal.aborted) reject(new Error("It was stopped."));
      else if (error?.killed) reject(new Error("It did not finish in time."));
      else reject(new Error(lastComplaint(complaints) ?? "It ended without a result."));
    });
  });
}
