import { Client } from "./client.js";
import type { ClientOptions } from "./options.js";
import { browserTransports } from "./transports/browser.js";

export * from "./public.js";

/**
 * Connects to a Tidewire server, and stays connected until `close`.
 *
 * ```ts
 * const client = connect<{ "orders.*": Order }>("http://127.0.0.1:7400", { token });
 * client.subscribe("orders.*", (message) => show(message.data));
 * ```
 */
export function connect<Channels = Record<never, never>>(
  url: string | URL,
  options: ClientOptions = {},
): Client<Channels> {
  return new Client(url, options, browserTransports);
}
