import { connect as connectClient } from "../node.js";
import type { connect as connectInBrowser } from "./index.js";
import { Messenger } from "./messenger.js";

export * from "./public.js";

export const connect: typeof connectInBrowser = (url, options) => new Messenger(url, options, connectClient);
