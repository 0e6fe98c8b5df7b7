import { once } from "node:events";
import { createServer } from "node:http";
import { text } from "node:stream/consumers";
import { expect, vi } from "vitest";
import { TidewireError } from "../../src/wire/errors.js";
import { afterTest, freePort } from "../support/machine.js";
import { spawnProcess } from "../support/process.js";
import { startServer } from "../support/server.js";
import { connectSocket } from "../support/socket.js";

export const DEAD_LETTERS = "private-dead-letters";

export const upTo = (count: number) => Array.from({ length: count }, (_, index) => index);

/** Runs a broker from examples/shared/brokers.mjs. It keeps its port and files across `stop` and `start`. */
export async function runBroker({ command, args, env, ready, url }: any) {
  let running: ReturnType<typeof spawnProcess>;
  const broker = {
    url,
    port: url && Number(new URL(url).port),
    async start() {
      running = spawnProcess(command, args, { env });
      await running.waitFor(ready);
    },
    stop: (signal?: NodeJS.Signals) => running.kill(signal),
  };
  await broker.start();
  return broker;
}

/** Ways to look at a server's first source, and at what it has stored. */
export function observe<Server extends { url: string; apiKey: string; call: (path: string) => any }>(server: Server) {
  const status = async () => (await server.call("/v1/sources")).sources[0];
  return Object.assign(server, {
    status,
    until: (wanted: object) => expect.poll(status).toMatchObject(wanted),
    /** A socket that gets all of a channel, from its first message. */
    async follow(channel: string) {
      const socket = await connectSocket(server.url, { apiKey: server.apiKey });
      await socket.subscribe(channel, { after: "start" });
      return socket;
    },
    /** The payloads of a channel's first `count` messages, once there are that many. */
    async first(channel: string, count: number) {
      return (await (await this.follow(channel)).messages(count)).map(({ data }) => data);
    },
  });
}

export const startWithSource = async (source: object, settings = {}) =>
  observe(await startServer({ sources: [source], ...settings }));

export async function startSubscribed(source: object, settings = {}) {
  const server = await startWithSource(source, settings);
  await server.until({ state: "ok" });
  return server;
}

/** Fails every write, as a full disk would, until the returned function is called. */
export function breakStore({ core }) {
  const commit = vi
    .spyOn(core.log.store, "commit")
    .mockRejectedValue(new TidewireError("unavailable", "The disk is full."));
  return () => commit.mockRestore();
}

/** A lookup service. `answer` returns JSON text, a status, or a promise of either. */
export async function startLookups(answer: (request: { url: string; body: string }) => any) {
  const requests: any[] = [];
  const server = createServer(async (request, response) => {
    const { url = "", method, headers } = request;
    const seen = { url, method, headers, body: await text(request).catch(() => "") };
    requests.push(seen);
    const reply = await answer(seen);
    if (typeof reply === "number") response.writeHead(reply, { location: "/elsewhere" }).end();
    else response.end(reply);
  });
  const port = await freePort();
  const service = {
    url: `http://127.0.0.1:${port}`,
    requests,
    start: () => once(server.listen(port, "127.0.0.1"), "listening"),
    stop: () => server.close().closeAllConnections(),
  };
  afterTest(service.stop);
  await service.start();
  return service;
}
