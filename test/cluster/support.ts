import { chmodSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { afterAll, beforeAll, expect } from "vitest";
import { connect } from "../../src/client/node.js";
import { afterTest, findProgram, freePort, tempDir } from "../support/machine.js";
import { spawnProcess, spawnServer } from "../support/process.js";
import { startServer } from "../support/server.js";
import { startPostgres } from "../support/services.js";

export const openChannels = [
  { match: "lobby.*", subscribe: "users", presence: true },
  { match: "live.*", subscribe: "anyone", publish: "anyone", history: false },
  { match: "*", subscribe: "anyone", publish: "anyone" },
];

let deployments = 0;

/** Settings that nodes share, for a deployment that has the store to itself. */
export const deployment = (store: string, settings = {}) => ({
  store,
  namespace: `test${++deployments}`,
  secret: "the same secret on every node",
  apiKey: "the-same-key-on-every-node",
  channels: openChannels,
  limits: { commandsPerSecond: 0 },
  cluster: { drain: "200ms" },
  ...settings,
});

/** One PostgreSQL for the tests of a `describe`. */
export function sharedPostgres() {
  const postgres = {} as Awaited<ReturnType<typeof startPostgres>>;
  beforeAll(async () => void Object.assign(postgres, await startPostgres()));
  afterAll(() => postgres.close());
  return postgres;
}

export const times = <Item>(count: number, make: (index: number) => Item) =>
  Array.from({ length: count }, (_, index) => make(index));

/** Nodes in this process. They start together, and so race to create the schema. */
export const startNodes = (count: number, settings) => Promise.all(times(count, () => startServer(settings)));

export const spawnNodes = (count: number, settings) => Promise.all(times(count, () => spawnServer(settings)));

export const statusOf = (url: string) =>
  fetch(url).then(
    async (response) => (await response.arrayBuffer()) && response.status,
    () => 0,
  );

export function connectClient(url: string, options = {}) {
  const client = connect(url, options);
  afterTest(() => client.close());
  return client;
}

/** A client that notes all that happens to one subscription. */
export async function follow(url: string, channel: string, options = {}) {
  const client = connectClient(url, options);
  const seen = { client, messages: [] as any[], gaps: [] as any[], states: [] as string[] };
  const subscription = client.subscribe(channel, (message) => void seen.messages.push(message));
  subscription.on("gap", (gap) => seen.gaps.push(gap));
  await subscription.ready;
  client.on("state", (state) => seen.states.push(state));
  return Object.assign(seen, { data: () => seen.messages.map(({ data }) => data) });
}

/** nginx with the configuration that ships in deploy/, in front of these nodes. Each request goes to the next. */
export async function startNginx(nodes: { port: number }[]): Promise<string> {
  const folder = tempDir();
  chmodSync(folder, 0o755);
  const port = await freePort();
  const temporary = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"].map((kind) => `${kind}_temp_path ${kind};`);
  const configuration = readFileSync("deploy/nginx.conf", "utf8")
    .replace("worker_processes auto;", "daemon off; master_process off; pid pid; error_log stderr;")
    .replace("worker_connections 65536;", "")
    .replace("access_log off;", `$& ${temporary.join(" ")}`)
    .replace(/resolver [^}]*/, nodes.map(({ port }) => `server 127.0.0.1:${port} max_fails=0;`).join(" "))
    .replace("listen 7400;", `listen 127.0.0.1:${port};`);
  writeFileSync(join(folder, "nginx.conf"), configuration);
  spawnProcess(findProgram("nginx") as string, ["-p", folder, "-c", "nginx.conf", "-e", "stderr"]);
  const url = `http://127.0.0.1:${port}`;
  await expect.poll(() => statusOf(`${url}/healthz`)).toBe(200);
  return url;
}
