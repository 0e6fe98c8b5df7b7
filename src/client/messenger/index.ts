import { connect as connectClient } from "../index.js";
import type { MessengerOptions } from "./caller.js";
import { Messenger } from "./messenger.js";

export * from "./public.js";

/**
 * A client of a server's messenger.
 *
 * ```ts
 * const session = await login(url, { user: "ada", password, device: { name: "Laptop" } });
 * const chat = connect(url, { session });
 * chat.sync().on("message", ({ user, data }) => show(user, data.text));
 * await chat.send(room, "Hello");
 * ```
 */
export function connect(url: string | URL, options: MessengerOptions): Messenger {
  return new Messenger(url, options, connectClient);
}
