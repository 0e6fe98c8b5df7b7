import { EventSource } from "eventsource";
import { afterTest } from "./machine.js";
import { Queue } from "./queue.js";

/** A plain `EventSource`, once it is ready. Its events are queued as their data, with their `id`. */
export async function openEvents(url: string, headers = {}) {
  const source = new EventSource(url, {
    fetch: (input, init) => fetch(input, { ...init, headers: { ...headers, ...init.headers } }),
  });
  const events = new Queue();
  for (const type of ["ready", "message", "gap", "close"]) {
    source.addEventListener(type, ({ data, lastEventId }) =>
      events.push({ op: type, ...JSON.parse(data), id: lastEventId }),
    );
  }
  source.onerror = () => source.readyState === source.CLOSED && events.end("The EventSource gave up");
  afterTest(() => source.close());
  return { source, events, ready: await events.next(({ op }) => op === "ready") };
}
