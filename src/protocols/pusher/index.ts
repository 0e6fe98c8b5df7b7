import type { Feature } from "../../core/core.js";
import type { Upgrade } from "../../http/router.js";
import { separateMessages } from "../../transports/websocket-frames.js";
import { messageOf, publicError, TidewireError } from "../../wire/errors.js";
import { App } from "./app.js";
import type { PusherConfig } from "./config.js";
import { codes, errorFrame } from "./frames.js";
import { serveApi } from "./http-api.js";
import { PusherSession } from "./session.js";

/** Versions 5 to 7 differ in nothing that a server sends. */
const PROTOCOLS = ["5", "6", "7"];

type Objection = [code: number, message: string];

function objection({ key }: PusherConfig, { path, query }: Upgrade): Objection | undefined {
  if (path !== `/app/${key}`) return [codes.noSuchApp, "No application has this key. Check protocols.pusher.key."];
  const protocol = query.get("protocol");
  if (protocol === null) return [codes.noProtocol, "Add ?protocol=7 to the URL."];
  if (PROTOCOLS.includes(protocol)) return undefined;
  return [/^\d+$/.test(protocol) ? codes.unsupportedProtocol : codes.badVersion, "This server speaks protocol 7."];
}

/** Only a close code can tell a client whether to try again, so even a refusal is a WebSocket. */
function turnAway({ core }: App, upgrade: Upgrade, [code, message]: Objection): void {
  core.webSockets.accept(upgrade, separateMessages, (link) => {
    link.send(errorFrame(message, code));
    link.close(code);
  });
}

async function connect(app: App, upgrade: Upgrade): Promise<void> {
  const { access, connections, webSockets } = app.core;
  const wrong = objection(app.config, upgrade);
  if (wrong) return turnAway(app, upgrade, wrong);
  // The application's `authenticate` may know it by a cookie, or want no strangers.
  const visitor = await access.authenticate({ request: upgrade.request }).catch(publicError);
  try {
    if (visitor instanceof TidewireError && visitor.code === "unavailable") throw visitor;
    connections.admit(upgrade.address);
  } catch (error) {
    return turnAway(app, upgrade, [codes.reconnectShortly, messageOf(error)]);
  }
  webSockets.accept(upgrade, separateMessages, (link) => new PusherSession(app, link, upgrade, visitor));
}

export const start: Feature = (core) => {
  const { router } = core;
  const app = new App(core, core.config.protocols.pusher as PusherConfig);
  router.mount(`/apps/${app.config.appId}/*`, { request: (visit, response) => serveApi(app, visit, response) });
  const upgrade = (arrival: Upgrade) => connect(app, arrival);
  router.mount(`/app/${app.config.key}`, { upgrade });
  // The rest of /app/ only tells clients that their key is wrong. A site of the operator's own may well have pages there.
  router.mount("/app/*", {
    upgrade,
    anyOrigin: true,
    request: (visit, response) => {
      const pages = router.find("/*");
      if (!pages?.request) throw new TidewireError("not_found", "This path takes only Pusher's WebSocket connections.");
      return pages.request(visit, response);
    },
  });
  return app.stop;
};
