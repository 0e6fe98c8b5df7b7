// For commands, which should not wait for a server that was never there.
import { type Client, connect } from "./node.js";

export interface Target {
  readonly url: string;
  readonly apiKey?: string | undefined;
  readonly token?: string | undefined;
}

/** What the platform said, such as "self-signed certificate". A name whose addresses all fail gives only a code. */
function rootCause({ cause, message, code }: NodeJS.ErrnoException): string {
  return cause instanceof Error ? rootCause(cause) : message || `${code}`;
}

function explain(error: Error): string {
  if (!(error.cause instanceof Error)) return error.message;
  const reason = rootCause(error.cause);
  if (reason.includes("ECONNREFUSED")) return 'Nothing listens there. Start "tidewire serve", or give the right --url.';
  return `${error.message} (${reason})`;
}

/** A connected client. It fails at once if the server is not there, but outlasts any later drop. */
export function openClient({ url, ...credentials }: Target): Promise<Client> {
  const client = connect(url, credentials);
  return new Promise((resolve, reject) => {
    const stopWatching = client.on("error", (error) => {
      client.close();
      reject(new Error(`Cannot connect to ${client.url}. ${explain(error)}`));
    });
    const stopWaiting = client.on("state", (state) => {
      if (state !== "connected") return;
      stopWatching();
      stopWaiting();
      // The calls that an error ends report it.
      client.on("error", () => {});
      resolve(client);
    });
  });
}
