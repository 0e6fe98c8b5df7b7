import { once } from "node:events";
import { io as io4 } from "socket.io-client";
import io2 from "socket.io-client-2";
import { WebSocket } from "ws";
import { createServer } from "../../src/index.js";
import { wideOpen } from "../support/api.js";
import { afterTest, tempDir } from "../support/machine.js";
import { Queue } from "../support/queue.js";

export const settings = { ...wideOpen, protocols: { socketio: {} } };

/** A real client, 4.x unless `version` is 2. It has not connected yet. Other options are the client's own. */
export function openClient(url: string, { version = 4, token, ...options }: any = {}) {
  const credential = token && (version === 4 ? { auth: { token } } : { query: { token } });
  const defaults = { forceNew: true, reconnectionDelay: 20, reconnectionDelayMax: 100 };
  const socket = (version === 4 ? io4 : io2)(url, { ...defaults, ...credential, ...options });
  afterTest(() => socket.close());
  return watch(socket);
}

export function watch(socket) {
  /** Each event from the server, as `[name, ...arguments]`. */
  const events = new Queue<any[]>();
  if (socket.onAny) socket.onAny((...event) => events.push(event));
  else {
    const { onevent } = socket;
    socket.onevent = (packet) => {
      events.push([...packet.data]);
      onevent.call(socket, packet);
    };
  }
  const client = {
    socket,
    events,
    /** The arguments of the next event of that name. */
    next: async (name = "message") => (await events.next((event) => event[0] === name)).slice(1),
    /** The payloads of the next few `message` events. */
    payloads: async (count: number) =>
      (await events.take(count, ([name]) => name === "message")).map(([, data]) => data),
    /** One of the client's own events, such as "connect". */
    until: (name: string) => new Promise<any>((resolve) => socket.once(name, resolve)),
    call: (name: string, ...values: unknown[]) => new Promise<any>((resolve) => socket.emit(name, ...values, resolve)),
    async subscribe(name: string) {
      const { ok, error } = await client.call("subscribe", name);
      if (error) throw Object.assign(new Error(error.message), error);
      return ok;
    },
    /** Drops the link, runs `meanwhile`, and connects again. Resolves to whether the client recovered. */
    async away(meanwhile: () => unknown) {
      socket.io.reconnection(false);
      const dropped = client.until("disconnect");
      socket.io.engine.close();
      await dropped;
      await meanwhile();
      const back = client.until("connect");
      socket.connect();
      await back;
      return socket.recovered;
    },
  };
  return client;
}

export async function connectClient(url: string, options = {}) {
  const client = openClient(url, options);
  await client.until("connect");
  return client;
}

/** Engine.IO 4 over a WebSocket, by hand. It has connected to the main namespace, and answers no ping. */
export async function connectRaw(url: string, auth = "") {
  const ws = new WebSocket(`${url.replace(/^http/, "ws")}/socket.io/?EIO=4&transport=websocket`);
  const packets = new Queue<string>();
  ws.on("message", (packet) => packets.push(`${packet}`));
  const closed = once(ws, "close").then(() => packets.end("The socket closed"));
  afterTest(() => ws.terminate());
  const next = (start: string) => packets.next((packet) => packet.startsWith(start));
  await next("0");
  ws.send(`40${auth}`);
  return { ws, packets, closed, next, connected: JSON.parse((await next("40")).slice(2)) };
}

export async function startLibrary(options = {}) {
  const server = await createServer({ ...settings, logLevel: "error", data: tempDir(), ...options });
  afterTest(() => server.close());
  return Object.assign(server, await server.listen({ port: 0 }));
}
