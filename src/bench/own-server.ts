import { spawn } from "node:child_process";
import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { mkdtemp, rm, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import type { Target } from "../client/open.js";
import { builtFile } from "../core/files.js";

/**
 * Runs `tidewire serve` in a process of its own, so that it does not share an event loop with the load.
 * It sees none of the user's settings, which could point it at their real store, and leaves nothing behind.
 */
export async function startOwnServer(settings: object): Promise<{ target: Target; stop(): Promise<void> }> {
  const folder = await mkdtemp(join(tmpdir(), "tidewire-bench-"));
  const apiKey = randomBytes(24).toString("base64url");
  await writeFile(join(folder, "tidewire.json"), JSON.stringify({ port: 0, apiKey, logLevel: "error", ...settings }));
  const env = Object.fromEntries(Object.entries(process.env).filter(([name]) => !name.startsWith("TIDEWIRE_")));
  // Detached, so that Ctrl-C reaches only this process, which still needs the server to finish its count.
  const child = spawn(process.execPath, [builtFile("bench/server-main.js"), "serve"], {
    cwd: folder,
    env,
    detached: true,
    windowsHide: true,
  });
  const exited = once(child, "close");
  child.stdin.on("error", () => {});

  const stop = async () => {
    child.stdin.end();
    await exited.catch(() => {});
    await rm(folder, { recursive: true, force: true });
  };
  let output = "";
  const ready = new Promise<string>((resolve, reject) => {
    const read = (chunk: Buffer) => {
      output = (output + chunk).slice(-4096);
      const url = /(http:\/\/[\d.]+:\d+)\s/.exec(output)?.[1];
      if (url) resolve(url);
    };
    child.stdout.on("data", read);
    child.stderr.on("data", read);
    exited.then(() => reject(new Error(`The test's own server did not start. ${output.trim()}`)), reject);
  });
  try {
    return { target: { url: await ready, apiKey }, stop };
  } catch (error) {
    await stop();
    throw error;
  }
}
