import { once } from "node:events";
import { WebSocket } from "ws";
import { afterTest } from "./machine.js";
import { Queue } from "./queue.js";

/** The native protocol by hand. It has not sent `connect` yet. */
export async function openSocket(url: string, options = {}) {
  const ws = new WebSocket(`${url.replace(/^http/, "ws")}/v1/ws`, options);
  const lines = new Queue();
  const closed = new Promise<number>((resolve) => ws.on("close", resolve));
  void closed.then((code) => lines.end(`The socket closed with ${code}`));
  ws.on("message", (frame) => {
    // The text is there for tests of digits, without getting in the way of `toEqual`.
    for (const raw of `${frame}`.split("\n")) lines.push(Object.defineProperty(JSON.parse(raw), "raw", { value: raw }));
  });
  afterTest(() => ws.terminate());
  await once(ws, "open");
  ws.on("error", () => {});

  let lastId = 0;
  const socket = {
    ws,
    /** Every line that has not been taken yet. */
    lines,
    /** Resolves to the close code. */
    closed,
    send: (...commands: unknown[]) => ws.send(commands.map((each) => JSON.stringify(each)).join("\n")),
    /** Resolves to the reply's `ok`, or rejects with an error that has `code`. */
    async call(op: string, fields = {}) {
      const id = ++lastId;
      socket.send({ id, op, ...fields });
      const { ok, error } = await lines.next((line) => line.id === id);
      if (error) throw Object.assign(new Error(error.message), error);
      return ok;
    },
    subscribe: (channel: string, options = {}) => socket.call("subscribe", { channel, ...options }),
    publish: (channel: string, data: unknown, options = {}) => socket.call("publish", { channel, data, ...options }),
    /** The next line with this `op`; without one, the next that is not a ping. */
    next: (op?: string) => lines.next((line) => (op ? line.op === op : line.op !== "ping")),
    messages: (count: number) => lines.take(count, (line) => line.op === "message"),
  };
  return socket;
}

/** A socket that has connected, with `{ token }`, `{ apiKey }` or nothing. */
export async function connectSocket(url: string, credentials = {}) {
  const socket = await openSocket(url);
  return Object.assign(socket, { connected: await socket.call("connect", credentials) });
}
