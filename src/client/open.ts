// For commands, which should not wait for a server that was never there.
import { type Client, connect } from "./node.js";

export interface Target {
  readonly url: string;
  readonly apiKey?: string | undefined;
  readonly token?: string | undefined;
}

/** A connected client. It fails at once if the server is not there, but outlasts any later drop. */
export function openClient({ url, ...credentials }: Target): Promise<Client> {
  const client = connect(url, credentials);
  return new Promise((resolve, reject) => {
    const stopWatching = client.on("error", ({ code, message }) => {
      client.close();
      const advice = code === "unavailable" ? ' Start it with "tidewire serve", or give its --url.' : "";
      reject(new Error(`Cannot connect to ${client.url}. ${message}${advice}`));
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
