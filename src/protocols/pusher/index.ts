import type { Feature } from "../../core/core.js";
import type { Upgrade } from "../../http/router.js";
import { separateMessages } from "../../transports/websocket-frames.js";
import { messageOf, TidewireError } from "../../wire/errors.js";
import { App } from "./app.js";
import type { PusherConfig } from "./config.js";
import { codes, errorFrame } from "./frames.js";
import { serveApi } from "./http-api.js";
import { PusherSession } from "./session.js";

/** Versions 5 to 7 differ in nothing that a server sends. */
const PROTOCOLS = ["5", "6", "7"];

function objection(
  { core, config }: App,
  { path, query, address }: Upgrade,
): [code: number, message: string] | undefined {
  const protocol = query.get("protocol");
  if (path !== `/app/${config.key}`)
    return [codes.noSuchApp, "No application has this key. Check protocols.pusher.key."];
  if (protocol === null) return [codes.noProtocol, "Add ?protocol=7 to the URL."];
  if (!PROTOCOLS.includes(protocol)) {
    return [/^\d+$/.test(protocol) ? codes.unsupportedProtocol : codes.badVersion, "This server speaks protocol 7."];
  }
  try {
    core.connections.admit(address);
  } catch (error) {
    return [codes.reconnectShortly, messageOf(error)];
  }
  return undefined;
}

function connect(app: App, upgrade: Upgrade): void {
  const refusal = objection(app, upgrade);
  app.core.webSockets.accept(upgrade, separateMessages, (link) => {
    if (!refusal) return void new PusherSession(app, link, upgrade);
    // Only a close code can tell a client whether to try again, so even a refusal is a WebSocket.
    const [code, message] = refusal;
    link.send(errorFrame(message, code));
    link.close(code);
  });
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
