import { once } from "node:events";
import { WebSocket } from "ws";
import { afterTest } from "../support/machine.js";
import { Queue } from "../support/queue.js";

export type Transport = "websocket" | "ajax";

interface Options {
  transport?: Transport;
  path?: string;
  headers?: Record<string, string>;
}

async function overWebSocket(base: string, headers, frames: Queue<string>) {
  const ws = new WebSocket(`${base.replace(/^http/, "ws")}ws`, { headers });
  ws.on("message", (frame) => frames.push(`${frame}`));
  const closed = new Promise<unknown>((resolve) => ws.on("close", resolve));
  await once(ws, "open");
  ws.on("error", () => {});
  return { write: (frame: string) => ws.send(frame), drop: () => ws.terminate(), closed };
}

async function overAjax(base: string, headers, frames: Queue<string>) {
  const dropped = new AbortController();
  const post = async (body: string) =>
    (await fetch(`${base}ajax`, { method: "POST", body, headers, signal: dropped.signal })).text();
  const opening = await post("i");
  if (!opening.includes("&")) throw new Error(opening);
  let [uid, token] = opening.split("&");

  const poll = async () => {
    for (;;) {
      const reply = await post(`o${uid}&${token}`);
      const mark = reply.indexOf("&");
      if (reply === "t") continue;
      if (mark < 0) return;
      token = reply.slice(0, mark);
      frames.push(reply.slice(mark + 1));
    }
  };
  // Unlike glue.js, it keeps its pushes in order.
  let pushed: Promise<unknown> = Promise.resolve();
  const write = (frame: string) => {
    pushed = pushed.then(() => post(`u${uid}&${frame}`)).catch(() => {});
  };
  return { write, drop: () => dropped.abort(), closed: poll().catch(() => {}) };
}

/** Glue's wire by hand. It has not sent its handshake yet, and answers no ping. */
export async function openGlue(url: string, { transport = "websocket", path = "/glue/", headers }: Options = {}) {
  const frames = new Queue<string>();
  const link = await (transport === "ajax" ? overAjax : overWebSocket)(url + path, headers, frames);
  void link.closed.then(() => frames.end("The Glue socket closed"));
  afterTest(link.drop);
  const prefix = (channel: string) => `cd${channel.length}&${channel}`;

  const glue = {
    ...link,
    /** Every frame that has not been taken yet. */
    frames,
    send: (channel: string, data: string) => link.write(prefix(channel) + data),
    /** The data of the next frame on a Glue channel. */
    next: async (channel: string) =>
      (await frames.next((frame) => frame.startsWith(prefix(channel)))).slice(prefix(channel).length),
    /** The next refusal, as `{ code, message, channel }`. */
    async error() {
      const { error, channel } = JSON.parse(await glue.next("error"));
      return { ...error, channel };
    },
    /** Resolves once the server has handled all that was sent before. */
    async sync() {
      link.write("pi");
      await frames.next((frame) => frame === "po");
    },
    /** Rejects with an error that has `code` if it is refused. */
    async subscribe(name: string) {
      await glue.sendChecked("subscribe", name);
    },
    /** Sends, and rejects with an error that has `code` if that is refused. */
    async sendChecked(channel: string, data: string) {
      glue.send(channel, data);
      await glue.sync();
      if (!frames.items.some((frame) => frame.startsWith(prefix("error")))) return;
      const error = await glue.error();
      throw Object.assign(new Error(error.message), error);
    },
  };
  return glue;
}

/** A client that has shaken hands, and signed in if it has a `token`. */
export async function connectGlue(url: string, { token, ...options }: Options & { token?: string } = {}) {
  const glue = await openGlue(url, options);
  glue.write('in{"version":"1.9.1"}');
  const { socketID } = JSON.parse((await glue.frames.next((frame) => frame.startsWith("in"))).slice(2));
  if (token) {
    await glue.sendChecked("token", token);
    await glue.next("token");
  }
  return Object.assign(glue, { socketID });
}
