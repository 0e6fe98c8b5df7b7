import { expect } from "vitest";
import { connect } from "../../src/client/node.js";
import { afterTest } from "../support/machine.js";
import { startProxy } from "../support/proxy.js";
import { Queue } from "../support/queue.js";
import { startServer, wideOpen } from "../support/server.js";

export const TRANSPORTS = ["websocket", "sse", "poll"] as const;

export const range = (count: number, from = 0) => Array.from({ length: count }, (_, index) => from + index);

/** A client that is quick to retry and slow to lose patience, and is closed after the test. */
export function open(url: string, options: any = {}) {
  const client = connect(url, { reconnectDelay: 20, maxReconnectDelay: 200, connectTimeout: 20_000, ...options });
  const errors = new Queue();
  client.on("error", (error) => errors.push(error));
  afterTest(() => client.close());
  return Object.assign(client, { errors });
}

export const reach = (client, state: string) => expect.poll(() => client.state, { interval: 5 }).toBe(state);

/** Subscribes, and queues the data of each message, or `gap:reason`. */
export function watch(client, channel: string, options = {}) {
  const got = new Queue();
  const subscription = client.subscribe(channel, ({ data }) => got.push(data), options);
  subscription.on("gap", ({ reason }) => got.push(`gap:${reason}`));
  return Object.assign(subscription, { got });
}

/** Everything that a watcher gets before a marker that is published now, so that extras show. */
export async function everything(server, { got, channel }) {
  await server.publish(channel.replace("*", "end"), "end");
  const items: unknown[] = [];
  for (let item = await got.next(); item !== "end"; item = await got.next()) items.push(item);
  return items;
}

export const publishAll = (server, channel: string, values: unknown[]) =>
  server.call("/v1/publish", { json: { messages: values.map((data) => ({ channel, data })) } });

/** A proxy whose client can be taken offline, and brought back. */
export async function unreliable(port: number) {
  const proxy = await startProxy(port);
  return Object.assign(proxy, {
    async offline(client) {
      proxy.refusing = true;
      proxy.cut();
      await reach(client, "reconnecting");
    },
    online() {
      proxy.resume();
      proxy.refusing = false;
    },
  });
}

/** A server, and a connected client of it on one transport, behind a proxy. */
export async function setUp(transport: string, settings = {}, options: any = {}) {
  const server = await startServer({ ...wideOpen, ...settings });
  const proxy = await unreliable(server.port);
  const dial = (more = {}) => open(proxy.url, { transports: [transport], ...options, ...more });
  const client = dial();
  await reach(client, "connected");
  return { server, proxy, client, dial };
}
