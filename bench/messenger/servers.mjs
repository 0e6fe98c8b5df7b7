import { randomBytes } from "node:crypto";
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { Tokens } from "../../dist/access/tokens.js";
import { startNode } from "../cluster/processes.mjs";

const script = (path) => fileURLToPath(new URL(path, import.meta.url));

/** Runs `use` against a new server, on PostgreSQL if `store` is given. Only its rate limit differs from the default. */
export async function withTidewire(store, use) {
  const data = mkdtempSync(join(tmpdir(), "tidewire-bench-"));
  const [secret, apiKey, namespace] = [32, 32, 4].map((bytes) => `b${randomBytes(bytes).toString("hex")}`);
  process.on("exit", () => rmSync(data, { recursive: true, force: true, maxRetries: 3 }));
  const config = join(data, "tidewire.json");
  const settings = { data, port: 0, secret, apiKey, store, namespace, logLevel: "error" };
  writeFileSync(config, JSON.stringify({ ...settings, messenger: {}, limits: { commandsPerSecond: 0 } }));
  const { url, stop } = await startNode([script("../../dist/cli/main.js"), "serve", "--config", config]);
  return use({ url, apiKey, token: (user) => new Tokens(secret).sign({ user }) }).finally(stop);
}

export async function withSocketIo(store, use) {
  const { url, stop } = await startNode([script("socketio-server.mjs")], { STORE: store });
  return use({ url }).finally(stop);
}
