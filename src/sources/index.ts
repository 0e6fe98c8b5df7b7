// Sources bring messages in from brokers. docs/sources.md explains them.
import { createHmac } from "node:crypto";
import type { Core, Feature } from "../core/core.js";
import type { Broker } from "./broker.js";
import type { SourceConfig } from "./config.js";
import { Source } from "./source.js";
import { showStatus } from "./status.js";
import { within } from "./waiting.js";

/** A server that says it is ready is normally subscribed too. It waits this long for a lease, and then for a slow broker. */
const LEASE_MS = 1000;
const SUBSCRIBE_MS = 2000;

/** A name scopes a source's lease and keys, so it must be the same on every node and after a restart. */
function nameOf(config: SourceConfig, taken: readonly string[]): string {
  if (config.name !== undefined) return config.name;
  const subject = config.type === "redis" ? config.pattern : config.type === "mqtt" ? config.topic : config.queue;
  const base = `${config.type}:${subject.slice(0, 100).replace(/[\p{Cc}\p{Cs}]/gu, "?")}`;
  let name = base;
  for (let count = 2; taken.includes(name); count++) name = `${base} (${count})`;
  return name;
}

async function loadBroker(core: Core, config: SourceConfig, name: string): Promise<Broker> {
  if (config.type === "redis") return (await import("./redis.js")).redisBroker(config);
  if (config.type === "amqp") return (await import("./amqp.js")).amqpBroker(config);
  // The nodes of one deployment share a session, and two deployments do not. Every broker takes 23 letters and digits.
  const session = createHmac("sha256", core.secrets.secret).update(
    `mqtt\n${core.config.namespace}\n${name}\n${config.topic}`,
  );
  return (await import("./mqtt.js")).mqttBroker(config, `tidewire${session.digest("hex").slice(0, 15)}`);
}

export const start: Feature = async (core) => {
  const sources: Source[] = [];
  const taken = core.config.sources.flatMap(({ name }) => name ?? []);
  for (const config of core.config.sources) {
    const name = nameOf(config, taken);
    taken.push(name);
    sources.push(new Source(core, config, name, await loadBroker(core, config, name)));
  }
  showStatus(core, () => sources.map((source) => source.status()));

  const stops = sources.map((source) => core.cluster.lead(`source:${source.name}`, (lease) => source.run(lease)));
  const tried = (some: Source[]) => Promise.all(some.map((source) => source.tried));
  await within(LEASE_MS, tried(sources))
    .catch(() => within(SUBSCRIBE_MS, tried(sources.filter((source) => source.status().state !== "standby"))))
    .catch(() => {});
  return async () => {
    await Promise.all(stops.map((stop) => stop()));
  };
};
