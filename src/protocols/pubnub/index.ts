import type { Feature } from "../../core/core.js";
import { sendText } from "../../http/respond.js";
import { Attendance } from "./attendance.js";
import { notServed } from "./call.js";
import type { PubNubConfig } from "./config.js";
import { Gateway } from "./gateway.js";
import { PresenceFeed } from "./presence-feed.js";
import { routesOf, SERVED, unserved } from "./routes.js";
import { now } from "./timetokens.js";

export const start: Feature = (core) => {
  const { router } = core;
  const config = core.config.protocols.pubnub as PubNubConfig;
  const feed = new PresenceFeed(core);
  const gateway = new Gateway(core, config, routesOf(new Attendance(core, feed), feed));

  router.mount("/time/0", { request: (_, response) => sendText(response, 200, `[${now(core)}]`) });
  for (const prefix of SERVED)
    router.mount(`${prefix}*`, { request: (visit, response) => gateway.serve(visit, response) });
  for (const [prefix, what] of unserved(config.subscribeKey)) {
    router.mount(`${prefix}*`, { request: (_, response) => gateway.refuse(response, notServed(what)) });
  }
  return feed.stop;
};
