import type { Feature } from "../../core/core.js";
import { joinedLines } from "../../transports/websocket-frames.js";
import { NativeSession } from "./session.js";

export const start: Feature = (core) => {
  core.router.mount("/v1/ws", {
    upgrade(upgrade) {
      core.connections.admit(upgrade.address);
      core.webSockets.accept(upgrade, joinedLines, (link) => new NativeSession(core, link, upgrade));
    },
  });
  return undefined;
};
