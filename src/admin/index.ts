import type { Feature } from "../core/core.js";
import { mountBuiltPage } from "../pages/built-page.js";
import { serveChannels } from "./channels.js";
import { serveConnections } from "./connections.js";
import { serveExplanations } from "./explain.js";
import { FEED_PREFIX, OVERVIEW_FEED, readTraceFeed } from "./feed-names.js";
import { Feeds } from "./feeds.js";
import { serveLoadTests } from "./load-tests.js";
import { serveOperations } from "./operations.js";
import { overviewFeed, serveOverview } from "./overview.js";
import { Recorder } from "./samples.js";
import { serveSettings } from "./settings.js";
import { Tracer } from "./tracer.js";

/** The routes under /v1/admin/, the feeds under `@admin.`, and the console that shows them. */
export const start: Feature = (core) => {
  const recorder = new Recorder(core);
  const tracer = new Tracer(core);
  const readOverview = serveOverview(core, recorder);
  serveChannels(core);
  serveConnections(core);
  serveExplanations(core);
  serveSettings(core);
  serveOperations(core);
  const stopLoadTests = serveLoadTests(core);

  const feeds = new Feeds(core, (name) => {
    if (name === OVERVIEW_FEED) return overviewFeed(readOverview);
    const filter = readTraceFeed(name);
    return filter && tracer.feed(filter);
  });
  core.access.policy.addKeeper({
    prefix: FEED_PREFIX,
    mayRead: (principal) => core.api.isAdmin(principal),
    expand: () => undefined,
  });
  mountBuiltPage(core, "/console/", "console");

  return () => {
    feeds.close();
    tracer.close();
    recorder.close();
    return stopLoadTests();
  };
};
