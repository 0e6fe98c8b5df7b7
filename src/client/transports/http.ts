// The fallbacks. Lines go up in numbered POSTs, one at a time, and come down in an event stream or numbered polls.
import { fromServer } from "../errors.js";
import type { Dialling, Transport } from "./transport.js";

/** Lines that gather behind a POST are joined up to this length. In any script, that is within nginx's default 1 MiB. */
const BODY_LENGTH = 256 * 1024;
/** A browser has six HTTP/1.1 connections to a host, for all its tabs. This many may be held open. */
const HELD_REQUESTS = 4;
const SHORT_POLL_MS = 500;

async function call({ url, headers, signal }: Dialling, path: string, init?: RequestInit): Promise<Response> {
  const options: RequestInit = { headers, signal, credentials: "include", cache: "no-store", ...init };
  const response = await fetch(`${url}/v1/link${path}`, options);
  if (response.ok) return response;
  // Why a link was refused is worth passing on. That a session is gone is not.
  const { error } = await response.json().catch(() => ({}));
  throw !path && error?.code ? fromServer(error) : new Error(`HTTP ${response.status}`);
}

/** Whether this link may hold a request open. Those past the limit poll briefly, so the page's own requests get through. */
async function mayHold({ url, signal }: Dialling): Promise<boolean> {
  const locks = globalThis.document && navigator.locks;
  for (let slot = 0; locks && slot < HELD_REQUESTS; slot++) {
    const taken = await new Promise((resolve) => {
      const keep = (lock: Lock | null) => {
        resolve(lock);
        return lock && !signal.aborted && new Promise((release) => signal.addEventListener("abort", release));
      };
      // A sandboxed frame has locks, but may not use them.
      locks.request(`tidewire ${url} ${slot}`, { ifAvailable: true }, keep).catch(resolve);
    });
    if (taken) return true;
  }
  return !locks;
}

/** `listen` reads until the link ends. It calls `opened` with the session's id, and may send through `send`. */
const httpTransport =
  (
    listen: (dialling: Dialling, opened: (id: string) => void, send: (lines: string) => void) => Promise<void>,
  ): Transport =>
  (dialling) => {
    const bodies: string[] = [];
    const drop = dialling.dropped;
    let session: string | undefined;
    let posts = 0;
    let posting = false;

    const post = async () => {
      if (posting || !session) return;
      posting = true;
      while (bodies.length > 0)
        await call(dialling, `/${session}?n=${posts++}`, { method: "POST", body: bodies.shift() });
      posting = false;
    };
    const send = (lines: string) => {
      const last = bodies.at(-1);
      bodies.push(last && last.length + lines.length < BODY_LENGTH ? `${bodies.pop()}\n${lines}` : lines);
      post().catch(drop);
    };
    const opened = (id: string) => {
      session = id;
      post().catch(drop);
    };
    listen(dialling, opened, send).then(drop, drop);

    dialling.signal.addEventListener("abort", () => {
      // So that the server need not wait to find out.
      const farewell = { method: "DELETE", signal: AbortSignal.timeout(1000), keepalive: true };
      if (session) call(dialling, `/${session}`, farewell).catch(() => {});
    });
    return send;
  };

/** Read with `fetch`, since `EventSource` takes no headers, reconnects by rules of its own, and is not in Node 20. */
export const sse = httpTransport(async (dialling, opened, send) => {
  if (!(await mayHold(dialling))) return;
  const { body } = await call(dialling, "", { headers: { ...dialling.headers, accept: "text/event-stream" } });
  const reader = (body as NonNullable<typeof body>).pipeThrough(new TextDecoderStream()).getReader();
  let unfinished = "";
  for (let read = await reader.read(); !read.done; read = await reader.read()) {
    const fields = read.value.split("\n");
    fields[0] = unfinished + fields[0];
    unfinished = fields.pop() as string;
    dialling.received("");
    for (const field of fields) {
      if (field.startsWith("data:")) dialling.received(field.slice(5));
      else if (field.startsWith("id:")) opened(field.slice(3));
      // The counterpart of a WebSocket's ping. Answering here needs no timer, which a background tab would not get.
      else if (field === ":ping") send("");
    }
  }
});

export const poll = httpTransport(async (dialling, opened) => {
  const { session } = await (await call(dialling, "", { method: "POST" })).json();
  opened(session);
  let holds = false;
  for (let polls = 0; ; polls++) {
    holds ||= await mayHold(dialling);
    const lines = await (await call(dialling, `/${session}?n=${polls}&hold=${holds}`)).text();
    dialling.received(lines);
    if (!holds && !lines) await new Promise((resolve) => setTimeout(resolve, SHORT_POLL_MS));
  }
});
