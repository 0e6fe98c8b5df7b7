import type { Feature } from "../../core/core.js";
import { separateMessages } from "../../transports/websocket-frames.js";
import { Ajax } from "./ajax.js";
import type { GlueConfig } from "./config.js";
import { GlueSession } from "./session.js";

export const start: Feature = (core) => {
  const { path } = core.config.protocols.glue as GlueConfig;
  core.router.mount(`${path}ajax`, new Ajax(core));
  core.router.mount(`${path}ws`, {
    upgrade: (upgrade) => {
      core.connections.admit(upgrade.address);
      core.webSockets.accept(upgrade, separateMessages, (link) => new GlueSession(core, link, upgrade));
    },
  });
  return undefined;
};
