// The one place where the parts are put together, and taken apart again.
import { Access, type Authenticator } from "../access/access.js";
import { Policy } from "../access/policy.js";
import { Revocations } from "../access/revocations.js";
import { Tokens } from "../access/tokens.js";
import type { Config } from "../config/schema.js";
import { loadSecrets } from "../config/secrets.js";
import type { Application } from "../core/application.js";
import { Connections } from "../core/connections.js";
import type { Core, Stop } from "../core/core.js";
import { endings } from "../core/endings.js";
import { Publisher } from "../core/publisher.js";
import { Api } from "../http/api.js";
import { requestLimit } from "../http/body.js";
import { Router } from "../http/router.js";
import { Hub } from "../hub/hub.js";
import { Log } from "../log/log.js";
import { createLogger, type Logger } from "../observe/logger.js";
import { Metrics } from "../observe/metrics.js";
import { Trace } from "../observe/trace.js";
import { openPresence } from "../presence/index.js";
import { expectMessages } from "../transports/flushing.js";
import { WebSockets } from "../transports/websocket.js";
import { type Backbone, openBackbone, retentionOf } from "./backbone.js";
import { featuresOf } from "./features.js";

export interface AssemblyOptions {
  readonly authenticator?: Authenticator | undefined;
  readonly application?: Application | undefined;
  /** Reads the channel rules afresh, for `core.reloadRules`. */
  readonly readRules?: (() => Config["channels"]) | undefined;
  readonly logger?: Logger | undefined;
  readonly backbone?: Backbone | undefined;
}

export interface Assembly {
  readonly core: Core;
  /** Finishes what was accepted, tells clients to reconnect, and lets go of everything. */
  close(): Promise<void>;
}

export async function assemble(config: Config, options: AssemblyOptions = {}): Promise<Assembly> {
  const logger = options.logger ?? (await createLogger(config.logLevel));
  const stops: Stop[] = [];
  const stopAll = async () => {
    for (let stop = stops.pop(); stop; stop = stops.pop()) {
      try {
        await stop();
      } catch (error) {
        logger.warn({ err: error }, "A part did not stop cleanly");
      }
    }
  };

  try {
    const core = await buildCore(config, options, logger, stops);
    for (const load of featuresOf(config)) {
      const stop = await (await load()).start(core);
      if (stop) stops.push(stop);
    }
    core.cluster.serve?.(core.router);
    stops.push(() => dismissClients(core));
    let closing: Promise<void> | undefined;
    return { core, close: () => (closing ??= stopAll()) };
  } catch (error) {
    await stopAll();
    throw error;
  }
}

/** Adds to `stops` as it goes, so that a failure half way leaves nothing open. */
async function buildCore(config: Config, options: AssemblyOptions, logger: Logger, stops: Stop[]): Promise<Core> {
  const { authenticator, application, readRules } = options;
  const secrets = loadSecrets(config);
  const backbone = options.backbone ?? (await openBackbone(config, logger));
  stops.push(() => backbone.close?.());
  const log = await Log.open(backbone.store, retentionOf(config));
  stops.push(() => log.close());
  log.onBusy = expectMessages;

  const trace = new Trace();
  const policy = new Policy(config.channels);
  const tokens = new Tokens(secrets.secret, config.jwt);
  const revocations = new Revocations(log);
  const access = new Access({ apiKey: secrets.apiKey, tokens, policy, revocations, trace, authenticator });
  const hub = new Hub(log, access, trace, logger);
  const cluster = await backbone.join(log);
  stops.push(() => cluster.close());
  const presence = await openPresence({ config, log, hub, cluster, logger });
  stops.push(() => presence.close());
  const connections = new Connections(cluster.node.id, config);
  stops.push(() => connections.close());

  // An authenticator may trust cookies, which a browser sends from any site.
  const origins = config.origins ?? (authenticator ? [] : undefined);
  const router = new Router({ origins, trustProxy: config.trustProxy, logger });
  const reloadRules =
    readRules &&
    (async () => {
      const channels = readRules();
      await log.store.setRetention(retentionOf({ ...config, channels }));
      policy.rules = channels;
      connections.reauthorize();
    });

  return {
    ...{
      config,
      secrets,
      logger,
      trace,
      log,
      access,
      hub,
      presence,
      cluster,
      connections,
      router,
      application,
      reloadRules,
    },
    metrics: new Metrics(),
    publisher: new Publisher(log, access, trace, config.limits.messageBytes),
    webSockets: new WebSockets(requestLimit(config.limits.messageBytes)),
    api: new Api(router, access, config.limits),
    reporters: [],
  };
}

async function dismissClients({ connections, log }: Core): Promise<void> {
  connections.accepting = false;
  connections.stopReading();
  await log.settled();
  connections.endAll(endings.restart);
}
