import { once } from "node:events";
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { WebSocket } from "ws";
import { startNode } from "../cluster/processes.mjs";

const CLI = fileURLToPath(new URL("../../dist/cli/main.js", import.meta.url));
const API_KEY = "bench";

export const PAYLOAD = JSON.stringify("x".repeat(126));

/** Removed when this process ends. */
export function scratchFolder() {
  const folder = mkdtempSync(join(tmpdir(), "tidewire-bench-"));
  process.on("exit", () => rmSync(folder, { recursive: true, force: true }));
  return folder;
}

export async function timed(work) {
  const began = performance.now();
  const result = await work();
  return { result, ms: performance.now() - began };
}

export async function serve(folder, history = true) {
  const config = join(folder, "tidewire.json");
  const channels = [{ match: "*", subscribe: "anyone", publish: "anyone", history }];
  writeFileSync(
    config,
    JSON.stringify({ apiKey: API_KEY, secret: API_KEY, channels, limits: { commandsPerSecond: 0 } }),
  );
  const server = await startNode([CLI, "serve", "--port", "0", "--data", folder, "--config", config]);
  const get = (path) => fetch(server.url + path, { headers: { authorization: `Bearer ${API_KEY}` } });
  const megabytes = async (metric) => {
    const [, bytes] = new RegExp(`^${metric} (.+)$`, "m").exec(await (await get("/metrics")).text());
    return Math.round(bytes / 1e6);
  };
  return {
    ...server,
    get,
    memory: () => megabytes("process_resident_memory_bytes"),
    disk: () => megabytes("tidewire_store_bytes"),
  };
}

/** A connection that only counts the lines that it is sent, so that the load costs little. */
export async function dial(url, ...commands) {
  const socket = new WebSocket(`${url.replace("http", "ws")}/v1/ws`);
  let lines = 0;
  let waiter;
  socket.on("message", (frame) => {
    for (let at = 0; at >= 0; at = frame.indexOf("\n", at + 1)) lines++;
    if (frame.includes('"error"') || frame.includes('"gap"'))
      throw new Error(`The server said: ${frame.subarray(0, 300)}`);
    if (waiter && lines >= waiter.count) waiter.resolve();
  });
  await once(socket, "open");
  socket.send([{ op: "connect" }, ...commands].map((command) => JSON.stringify(command)).join("\n"));
  const until = (count) =>
    new Promise((resolve) => {
      waiter = { count, resolve };
      if (lines >= count) resolve();
    });
  return { socket, until };
}

/** Publishes as fast as the server acknowledges, while `more(sent)` holds. Returns messages a second. */
export async function flood(url, channelOf, more) {
  const { socket, until } = await dial(url);
  let sent = 0;
  const { ms } = await timed(async () => {
    while (more(sent)) {
      const lines = Array.from(
        { length: 500 },
        () => `{"id":1,"op":"publish","channel":"${channelOf(sent++)}","data":${PAYLOAD}}`,
      );
      socket.send(lines.join("\n"));
      await until(sent - 2000);
    }
    await until(sent);
  });
  socket.close();
  return Math.round((1000 * sent) / ms);
}
