// Three nodes under fire, with real clients. The seed fixes which faults strike, where, and for how long.
//
//   FAULT_SEED=7 FAULT_ROUNDS=20 npx vitest run test/cluster/faults.test.ts
import { setTimeout as sleep } from "node:timers/promises";
import fc from "fast-check";
import { expect, test } from "vitest";
import { needs } from "../support/machine.js";
import { startProxy } from "../support/proxy.js";
import { startPostgres, startRedis } from "../support/services.js";
import { connectClient, deployment, follow, spawnNodes, times } from "./support.js";

const seed = Number(process.env.FAULT_SEED ?? 1);
const rounds = Number(process.env.FAULT_ROUNDS ?? 1);

const LEASE_MS = 1500;
const IN_FLIGHT = 10;
const TRANSPORTS = ["websocket", "sse", "poll"];

/** Each has ended when it returns. `node` and `duration` come from the seed. */
const faults = {
  async "kill a node"({ node }) {
    await node.kill();
    await node.start();
  },
  async "restart a node"({ node }) {
    expect(await node.stop()).toBe(0);
    await node.start();
  },
  async "pause a node"({ node, duration }) {
    node.process.child.kill("SIGSTOP");
    await sleep(LEASE_MS + duration);
    node.process.child.kill("SIGCONT");
  },
  async "crash PostgreSQL"({ postgres, duration }) {
    await postgres.stop();
    await sleep(duration);
    await postgres.start();
  },
  async "restart Redis"({ redis, duration }) {
    await redis.stop();
    await sleep(duration);
    await redis.start();
  },
  "lose PostgreSQL's replies": ({ toPostgres, duration }) => loseReplies(toPostgres, duration),
  "lose the clients' replies": ({ toNodes, duration }) => loseReplies(toNodes, duration),
};

async function loseReplies(proxy, duration: number) {
  proxy.swallow("down");
  await sleep(duration / 2);
  proxy.cut();
  proxy.resume();
}

/** Every fault once a round. */
function schedule() {
  const names = Object.keys(faults);
  const order = fc.shuffledSubarray(names, { minLength: names.length });
  const details = fc.record({ index: fc.nat(2), duration: fc.integer({ min: 100, max: 800 }) });
  const drawn = fc.sample(details, { seed, numRuns: rounds * names.length, unbiased: true });
  return fc
    .sample(order, { seed, numRuns: rounds, unbiased: true })
    .flat()
    .map((name, step) => ({ name, ...drawn[step] }));
}

/** Publishes 0, 1, 2… with several under way, to two channels in turn. */
function startPublisher(url: string, name: string) {
  const client = connectClient(url, { transports: [name] });
  const receipts: Promise<any>[] = [];
  const publisher = { name, acknowledged: 0, running: true };
  const finished = (async () => {
    for (let n = 0; publisher.running; n++) {
      receipts.push(client.publish(`faults.${n % 2}`, { name, n }).finally(() => publisher.acknowledged++));
      await Promise.all([receipts[n - IN_FLIGHT], sleep(4)]);
    }
    return Promise.all(receipts);
  })();
  return Object.assign(publisher, { finished });
}

const lineOf = ({ channel, offset, data }) => `${channel} ${offset} ${data.name} ${data.n}`;

/** Says where two long lists part, which a diff of them would bury. */
function expectSame(actual: string[], expected: string[], what: string) {
  const at = times(Math.max(actual.length, expected.length), (index) => index).find((i) => actual[i] !== expected[i]);
  if (at !== undefined) expect(actual.slice(at, at + 3), `${what}, from ${at}`).toEqual(expected.slice(at, at + 3));
}

test.runIf(needs("initdb", "redis-server"))(
  `no acknowledged message is lost or repeated, and all see one order (seed ${seed})`,
  { timeout: rounds * 180_000 },
  async () => {
    const [postgres, redis] = await Promise.all([startPostgres(), startRedis()]);
    const toPostgres = await startProxy(postgres.port);
    const settings = { bus: redis.url, cluster: { lease: `${LEASE_MS}ms`, drain: "300ms" } };
    const nodes = await spawnNodes(
      3,
      deployment(postgres.url.replace(`${postgres.port}`, `${toPostgres.port}`), settings),
    );
    const toNodes = await startProxy(...nodes.map(({ port }) => port));

    // Some stay with one node, so that every fault meets a subscriber. The others go wherever the proxy sends them.
    const subscribers = await Promise.all([
      ...nodes.map(({ url }) => follow(url, "faults.*")),
      ...TRANSPORTS.map((transport) => follow(toNodes.url, "faults.*", { transports: [transport] })),
    ]);
    const publishers = TRANSPORTS.map((transport) => startPublisher(toNodes.url, transport));

    for (const { name, index, duration } of schedule()) {
      await faults[name]({ node: nodes[index], duration, postgres, redis, toPostgres, toNodes });
      // The next fault should meet traffic, though not a cluster that has quite recovered.
      const goals = publishers.map(({ acknowledged }) => acknowledged + 3 * IN_FLIGHT);
      const moving = () => publishers.some(({ acknowledged }, each) => acknowledged >= goals[each]);
      await expect.poll(moving, { timeout: 60_000, message: `publishing after "${name}"` }).toBe(true);
    }

    for (const publisher of publishers) publisher.running = false;
    const receipts = await Promise.all(publishers.map(({ finished }) => finished));
    await connectClient(toNodes.url).publish("faults.end", { name: "end" });
    const latecomer: any[] = [];
    connectClient(toNodes.url).subscribe("faults.*", (message) => void latecomer.push(message), { after: "start" });
    for (const messages of [latecomer, ...subscribers.map(({ messages }) => messages)]) {
      await expect.poll(() => messages.at(-1)?.channel, { timeout: 60_000 }).toBe("faults.end");
    }

    for (const [index, { name }] of publishers.entries()) {
      const acknowledged = receipts[index].map((receipt, n) => lineOf({ ...receipt, data: { name, n } }));
      expectSame(latecomer.filter(({ data }) => data.name === name).map(lineOf), acknowledged, `the log of ${name}`);
    }
    for (const [index, { messages, gaps }] of subscribers.entries()) {
      expect(gaps).toEqual([]);
      expectSame(messages.map(lineOf), latecomer.map(lineOf), `subscriber ${index}`);
    }
  },
);
