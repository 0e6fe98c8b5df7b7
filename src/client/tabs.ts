// Each tab has a whole client, with its own cursors and buffer. Its server is a relay in the tab that owns the real
// connection. So when that tab closes, the others only reconnect and resume, as after any other drop.
import { Client, randomId, serverUrl } from "./client.js";
import type { ClientError } from "./errors.js";
import type { ClientOptions } from "./options.js";
import { Relay } from "./tabs/relay.js";
import { holdLock, type Notice, relayTransport } from "./tabs/transport.js";
import { browserTransports } from "./transports/browser.js";

export * from "./public.js";

/** A tab's `connect` is answered when the owner is connected, however long that takes. */
const WAIT_FOR_OWNER_MS = 2 ** 28;

export interface TabsOptions extends ClientOptions {
  /** Tabs share a connection if they have the same URL and name. Default: the user that the token names. */
  name?: string | undefined;
}

/** Whose credential it is, so that two users' tabs never share. */
function identity(token: string | undefined): string | undefined {
  try {
    const claims = (token as string).split(".")[1] as string;
    return JSON.parse(atob(claims.replaceAll("-", "+").replaceAll("_", "/"))).sub ?? token;
  } catch {
    return token;
  }
}

/**
 * Like `connect` of "tidewire/client", but the tabs of one origin share one connection.
 * That needs Web Locks, which browsers have on HTTPS and localhost. Elsewhere each tab connects by itself.
 */
export function connect<Channels = Record<never, never>>(
  url: string | URL,
  options: TabsOptions = {},
): Client<Channels> {
  if (!globalThis.navigator?.locks) return new Client(url, options, browserTransports);
  const root = serverUrl(url);
  const leaving = new AbortController();
  const { signal } = leaving;
  let group: string | undefined;

  /** Stands in for the token function, so that the client retries it if it fails. */
  const joinGroup = async () => {
    if (group) return undefined;
    const { name, token, apiKey } = options;
    const who = name ?? identity(typeof token === "function" ? await token() : token) ?? apiKey;
    if (group || signal.aborted) return undefined;
    group = JSON.stringify(["tidewire", root, who]);
    listen(group);
    return undefined;
  };

  /** If the owner's credential is refused, only the owner closes. The next tab tries with its own. */
  const report = (error: ClientError, fatal: boolean) =>
    fatal ? client.connection.close(error) : client.emit("error", error);

  const listen = (name: string) => {
    const channel = new BroadcastChannel(name);
    channel.onmessage = ({ data }: MessageEvent<Notice>) => data.redial && client.reconnect();
    signal.addEventListener("abort", () => channel.close());
    const own = () => new Relay(name, root, options, signal, report);
    holdLock(name, signal, own).catch((error) => client.connection.close(error));
  };

  const client = new Client<Channels>(
    url,
    { token: joinGroup, transports: ["websocket"], connectTimeout: WAIT_FOR_OWNER_MS, bufferSize: options.bufferSize },
    { websocket: (dialling) => relayTransport(group as string, randomId(), dialling) },
  );
  client.on("state", (state) => state === "closed" && leaving.abort());
  return client;
}
