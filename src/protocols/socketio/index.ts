import type { Feature } from "../../core/core.js";
import type { SocketIoConfig } from "./config.js";
import { EngineServer } from "./engine/server.js";
import { Journals } from "./journal.js";
import { Encoders } from "./messages.js";
import { SocketIoSession } from "./session.js";
import { announcePresence } from "./subscriptions.js";

export const start: Feature = async (core) => {
  const { path, pingTimeout, recovery } = core.config.protocols.socketio as SocketIoConfig;
  const journals = recovery > 0 ? await Journals.open(core, recovery) : undefined;
  const shared = { journals, encoders: new Encoders(core.log) };
  const engine = new EngineServer(core, pingTimeout, (opening) => new SocketIoSession(core, opening, shared));
  core.router.mount(path, engine);
  // Clients leave the last slash off when told `addTrailingSlash: false`.
  if (path !== "/") core.router.mount(path.slice(0, -1), engine);

  const unwatch = core.presence.watch((event) => announcePresence(core.hub, event));
  return async () => {
    unwatch();
    await journals?.close();
  };
};
