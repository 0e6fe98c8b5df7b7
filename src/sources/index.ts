// Sources bring messages in from brokers. docs/sources.md explains them.
import { createHmac } from "node:crypto";
import { ConfigError } from "../config/values.js";
import type { Core, Feature } from "../core/core.js";
import type { Broker } from "./broker.js";
import type { SourceConfig } from "./config.js";
import { Source } from "./source.js";
import { showStatus } from "./status.js";
import { within } from "./waiting.js";

/** Starting waits this long for the sources, so that a server that says it is ready is normally subscribed too. */
const FIRST_ATTEMPT_MS = 1000;

/** A name scopes a source's lease and keys, so it must be the same on every node and after a restart. */
function nameOf(config: SourceConfig, taken: readonly string[]): string {
  if (config.name !== undefined) {
    if (taken.includes(config.name)) throw new ConfigError(`Two sources are named "${config.name}". Rename one.`);
    return config.name;
  }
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
  for (const config of core.config.sources) {
    const name = nameOf(
      config,
      sources.map((source) => source.name),
    );
    sources.push(new Source(core, config, name, await loadBroker(core, config, name)));
  }
  showStatus(core, () => sources.map((source) => source.status()));

  const stops = sources.map((source) => core.cluster.lead(`source:${source.name}`, (lease) => source.run(lease)));
  await within(FIRST_ATTEMPT_MS, Promise.all(sources.map(({ tried }) => tried))).catch(() => {});
  return async () => {
    await Promise.all(stops.map((stop) => stop()));
  };
};
