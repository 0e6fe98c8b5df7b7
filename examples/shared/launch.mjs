// Starts the programs of an example, and stops them all with it. Nothing here is needed to use Tidewire.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, rmSync } from "node:fs";
import { createServer } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { parseArgs } from "node:util";

const CLI = fileURLToPath(new URL("../../dist/cli/main.js", import.meta.url));

/** Deleted when the example ends. */
export const folder = mkdtempSync(join(tmpdir(), "tidewire-example-"));

const children = [];

process.on("exit", () => {
  for (const child of children) child.kill("SIGKILL");
  rmSync(folder, { recursive: true, force: true, maxRetries: 5 });
});
for (const signal of ["SIGINT", "SIGTERM", "SIGHUP"]) process.on(signal, () => process.exit(0));

export function quit(message, status = 1) {
  console.error(message);
  process.exit(status);
}

/** Every example takes --port and --broker. */
export function readFlags(options = {}) {
  try {
    return parseArgs({ options: { port: { type: "string", default: "7400" }, broker: { type: "string" }, ...options } })
      .values;
  } catch (error) {
    quit(error.message, 2);
  }
}

export async function freePort() {
  const server = createServer().listen(0, "127.0.0.1");
  await once(server, "listening");
  const { port } = server.address();
  await once(server.close(), "close");
  return port;
}

/** Resolves to the match, once the program has printed something that matches `ready`. */
export function launch({ command, args, ready, env, cwd = folder }) {
  // In a group of its own, Ctrl-C reaches only this process, which then ends the others.
  const child = spawn(command, args, { cwd, env: { ...process.env, ...env }, detached: true });
  children.push(child);
  let output = "";
  child.on("error", () =>
    quit(`Cannot run ${command}. Install it, or pass --broker with the URL of a running broker.`),
  );
  child.on("close", () => quit(`${output}\n${command} has stopped.`));
  return new Promise((resolve) => {
    const read = (chunk) => {
      output = (output + chunk).slice(-20_000);
      const match = ready.exec(output);
      if (match) resolve(match);
    };
    child.stdout.on("data", read);
    child.stderr.on("data", read);
  });
}

/** Runs `tidewire serve` in the folder of a configuration file, and resolves to its URL. */
export async function serve(config, port, env) {
  const args = [CLI, "serve", "--config", fileURLToPath(config), "--port", port, "--data", join(folder, "tidewire")];
  const cwd = fileURLToPath(new URL(".", config));
  const [, url] = await launch({ command: process.execPath, args, env, cwd, ready: /ready at (\S+)\n/ });
  return url;
}
