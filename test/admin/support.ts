import { connectSocket } from "../support/socket.js";

/** Resolves once every node is watching. */
export async function watchTrace(server, name: string) {
  const socket = await connectSocket(server.url, { apiKey: server.apiKey });
  await socket.subscribe(name);
  await socket.messages(1);
  const trace = {
    socket,
    skipped: 0,
    /** The events up to the end of the batch in which `done` accepts one. */
    async until(done: (event) => boolean) {
      const events: any[] = [];
      while (!events.some(done)) {
        const [{ data }] = await socket.messages(1);
        events.push(...data.events);
        trace.skipped += data.skipped;
      }
      return events;
    },
  };
  return trace;
}
