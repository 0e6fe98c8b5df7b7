// Measures Tidewire beside its peers in one run, the server on core 0 and the load on core 1. See docs/performance.md.
//
//   npm run bench -- [--targets tidewire,bun] [--scenarios burst,rooms] [--runs 3] [--json] [--chart FILE] [size=1024]…
import { execFileSync, spawn, spawnSync } from "node:child_process";
import { once } from "node:events";
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { connect, createServer } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { fileURLToPath } from "node:url";
import { parseArgs } from "node:util";
import { chart } from "./peers/chart.mjs";
import { scenarios } from "./peers/scenarios.mjs";
import { targets } from "./peers/targets.mjs";

const { values: options, positionals: overrides } = parseArgs({
  allowPositionals: true,
  options: {
    targets: { type: "string", default: "tidewire,bun,nats,socketio" },
    scenarios: { type: "string", default: Object.keys(scenarios).join() },
    runs: { type: "string", default: "3" },
    json: { type: "boolean", default: false },
    chart: { type: "string" },
  },
});

function fail(message) {
  console.error(message);
  process.exit(2);
}

function choose(list, known) {
  const names = list.split(",");
  for (const name of names) if (!known[name]) fail(`"${name}" is not one of ${Object.keys(known).join(", ")}.`);
  return names;
}

async function freePort() {
  const probe = createServer().listen(0, "127.0.0.1");
  await once(probe, "listening");
  const { port } = probe.address();
  await once(probe.close(), "close");
  return String(port);
}

async function untilListening(port, server) {
  for (let tries = 0; tries < 200 && server.exitCode === null; tries++, await sleep(50)) {
    const socket = connect(port, "127.0.0.1");
    if (await once(socket, "connect").catch(() => false)) return socket.destroy();
  }
  throw new Error("The server did not start.");
}

async function measure(target, { load, keys }) {
  const [port, folder] = [await freePort(), mkdtempSync(join(tmpdir(), "tidewire-bench-"))];
  const server = spawn("taskset", ["-c", "0", ...target.command({ port, folder, cache })], { stdio: "ignore" });
  const exited = once(server, "exit");
  try {
    await untilListening(port, server);
    await sleep(200);
    const settings = { size: 128, ...load, ...target.talk, ...(keys && target.withKeys), port, pids: server.pid };
    // The generator takes the first value that it finds for a name.
    const words = [...overrides, ...Object.entries(settings).map(([name, value]) => `${name}=${value}`)];
    const size = words.find((word) => word.startsWith("size=")).slice("size=".length);
    const command = ["-c", "1", generator, ...words.map((word) => word.replace("%S", size))];
    return JSON.parse(execFileSync("taskset", command, { timeout: 90_000 }));
  } finally {
    server.kill("SIGKILL");
    await exited;
    rmSync(folder, { recursive: true, force: true });
  }
}

/** The median of each figure, but the worst of `missing`. */
function summarise(runs) {
  const sorted = (figure) => runs.map((run) => Math.abs(run[figure])).sort((a, b) => a - b);
  const pick = (figure) => sorted(figure).at(figure === "missing" ? -1 : runs.length >> 1);
  return Object.fromEntries(Object.keys(runs[0]).map((figure) => [figure, pick(figure)]));
}

const chosen = choose(options.targets, targets);
process.env.PATH += ":/usr/sbin";
const programs = {
  gcc: "gcc",
  taskset: "util-linux",
  ...(chosen.includes("nats") && { "nats-server": "nats-server" }),
};
for (const [program, source] of Object.entries(programs)) {
  if (spawnSync(program, ["--version"]).error)
    fail(`The benchmark needs ${program}. Get it with: apt install ${source}`);
}

const cache = fileURLToPath(new URL("../node_modules/.cache/tidewire-bench", import.meta.url));
const generator = join(cache, "load");
mkdirSync(cache, { recursive: true });
execFileSync("gcc", ["-O2", "-o", generator, fileURLToPath(new URL("peers/load.c", import.meta.url))]);

const results = {};
for (const name of choose(options.scenarios, scenarios)) {
  const samples = Object.fromEntries(chosen.map((target) => [target, []]));
  // In turn, so that a slow minute on the machine is shared among them.
  for (let run = 0; run < Number(options.runs); run++) {
    for (const target of chosen) samples[target].push(await measure(targets[target], scenarios[name]));
  }
  results[name] = Object.fromEntries(chosen.map((target) => [target, summarise(samples[target])]));
  if (chosen.some((target) => target.startsWith("tidewire") && results[name][target].missing > 0)) process.exitCode = 1;
  if (options.json) continue;
  console.log(`${name}: read ${scenarios[name].figure} (${scenarios[name].unit})`);
  console.table(results[name]);
}
if (options.json) console.log(JSON.stringify(results));
if (options.chart) writeFileSync(options.chart, chart(results));
