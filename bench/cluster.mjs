// Two nodes on one PostgreSQL: Tidewire beside Socket.IO with its PostgreSQL adapter, and what a Tidewire node costs.
//
//   node bench/cluster.mjs [--seconds 5] [--runs 3] [--store postgres://…] [--json]
import { setTimeout as sleep } from "node:timers/promises";
import { parseArgs } from "node:util";
import { startPostgres } from "./cluster/processes.mjs";
import { API_KEY, socketio, tidewire } from "./cluster/targets.mjs";

const GOAL = 3;
const CHANNELS = 100;
const IN_FLIGHT = 2000;
const IDLE_CONNECTIONS = 10_000;
/** Deliveries are counted by this character, which nothing else in a frame holds. */
const MARK = "~";
const PAYLOAD = MARK.padEnd(128, "x");

const { values: options } = parseArgs({
  options: {
    seconds: { type: "string", default: "5" },
    runs: { type: "string", default: "3" },
    store: { type: "string" },
    json: { type: "boolean" },
  },
});
const [seconds, runs] = [Number(options.seconds), Number(options.runs)];
if (!(seconds > 0 && runs >= 1)) throw new Error("--seconds and --runs must be positive numbers.");
process.on("SIGINT", () => process.exit(1));
const store = options.store ?? (await startPostgres());

function countMarks(frame) {
  let count = 0;
  for (let at = frame.indexOf(MARK); at >= 0; at = frame.indexOf(MARK, at + PAYLOAD.length)) count++;
  return count;
}

async function withTwoNodes(target, measure) {
  const nodes = [await target.start(store), await target.start(store)];
  const sockets = [];
  const connect = async ({ url }, channel, onDelivered) => {
    const socket = await target.connect(url);
    sockets.push(socket);
    if (channel) await target.subscribe(socket, channel);
    return onDelivered ? socket.on("message", (frame) => onDelivered(countMarks(frame))) : socket;
  };
  try {
    return await measure(nodes, connect);
  } finally {
    for (const socket of sockets) socket.terminate();
    await Promise.all(nodes.map((node) => node.stop()));
  }
}

async function usage({ url }) {
  const text = await (await fetch(`${url}/metrics`, { headers: { authorization: `Bearer ${API_KEY}` } })).text();
  const read = (name) => Number(new RegExp(`^${name} (.*)$`, "m").exec(text)[1]);
  return { cpu: read("process_cpu_seconds_total"), memory: read("process_resident_memory_bytes") };
}

/** Every channel has a subscriber on each node. A message counts once both have it, and then the next is sent. */
async function throughput(target, nodes, connect, publishingNodes = nodes) {
  const publishers = await Promise.all(publishingNodes.map((node) => connect(node)));
  const delivered = [0, 0];
  let sent = 0;
  let running = true;
  const completed = () => Math.min(...delivered);
  const refill = () => {
    for (; running && sent - completed() < IN_FLIGHT; sent++) {
      target.publish(publishers[sent % publishers.length], `room.${Math.floor(sent / 2) % CHANNELS}`, PAYLOAD);
    }
  };
  for (let channel = 0; channel < CHANNELS; channel++) {
    for (const [index, node] of nodes.entries()) {
      await connect(node, `room.${channel}`, (count) => {
        delivered[index] += count;
        refill();
      });
    }
  }

  refill();
  await sleep(1000);
  const [before, began] = [completed(), performance.now()];
  await sleep(seconds * 1000);
  const perSecond = ((completed() - before) * 1000) / (performance.now() - began);
  running = false;
  for (let waited = 0; completed() < sent && waited < 10_000; waited += 50) await sleep(50);
  return { perSecond, sent, lost: sent - completed() };
}

/** Microseconds of CPU for each message: on the node that takes it, and on one that only follows the log. */
async function messageCosts(nodes, connect) {
  const before = await Promise.all(nodes.map(usage));
  const { sent } = await throughput(tidewire, nodes, connect, [nodes[0]]);
  const after = await Promise.all(nodes.map(usage));
  const [publishUs, followUs] = after.map(({ cpu }, index) => ((cpu - before[index].cpu) * 1e6) / sent);
  return { publishUs, followUs };
}

/** Memory for a subscribed connection, and CPU for a delivery that has a socket write to itself. */
async function connectionCosts([near, far], connect) {
  const empty = await usage(far);
  let delivered = 0;
  const subscriber = () => connect(far, "everyone", (count) => (delivered += count));
  for (let opened = 0; opened < IDLE_CONNECTIONS; opened += 100)
    await Promise.all(Array.from({ length: 100 }, subscriber));
  const full = await usage(far);

  const publisher = await connect(near);
  for (let sent = 1; sent <= 20; sent++) {
    tidewire.publish(publisher, "everyone", PAYLOAD);
    for (let waited = 0; delivered < sent * IDLE_CONNECTIONS && waited < 10_000; waited += 5) await sleep(5);
  }
  const deliveryUs = (((await usage(far)).cpu - full.cpu) * 1e6) / delivered;
  return { connectionKib: (full.memory - empty.memory) / IDLE_CONNECTIONS / 1024, deliveryUs };
}

const results = new Map([tidewire, socketio].map((target) => [target, []]));
for (let run = 0; run < runs; run++) {
  for (const [target, list] of results) list.push(await withTwoNodes(target, (...args) => throughput(target, ...args)));
}
const rows = [...results].map(([{ name }, list]) => ({
  name,
  messagesPerSecond: Math.round(list.map(({ perSecond }) => perSecond).sort((a, b) => a - b)[list.length >> 1]),
  lost: list.reduce((sum, { lost }) => sum + lost, 0),
}));
const ratio = rows[0].messagesPerSecond / rows[1].messagesPerSecond;
const costs = { ...(await withTwoNodes(tidewire, messageCosts)), ...(await withTwoNodes(tidewire, connectionCosts)) };

if (options.json) {
  console.log(JSON.stringify({ rows, ratio, costs }));
} else {
  console.table(rows);
  console.log(`Tidewire carries ${ratio.toFixed(1)} times as many. The goal is ${GOAL}.`);
  console.log(
    `CPU for a message: ${costs.publishUs.toFixed(1)} µs where it is published, ${costs.followUs.toFixed(1)} µs elsewhere.`,
  );
  console.log(
    `A connection: ${costs.connectionKib.toFixed(1)} KiB. A lone delivery: ${costs.deliveryUs.toFixed(1)} µs.`,
  );
}
process.exit(ratio >= GOAL && rows[0].lost === 0 ? 0 : 1);
