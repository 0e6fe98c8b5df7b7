import type { Access } from "../access/access.js";
import type { Cluster } from "../cluster/cluster.js";
import type { Config } from "../config/schema.js";
import type { Secrets } from "../config/secrets.js";
import type { Api } from "../http/api.js";
import type { Router } from "../http/router.js";
import type { Hub } from "../hub/hub.js";
import type { Log } from "../log/log.js";
import type { Logger } from "../observe/logger.js";
import type { Metrics } from "../observe/metrics.js";
import type { Trace } from "../observe/trace.js";
import type { WebSockets } from "../transports/websocket.js";
import type { Application } from "./application.js";
import type { Connections } from "./connections.js";
import type { Presence } from "./presence.js";
import type { Publisher } from "./publisher.js";

/** What every protocol, source, sink and page is built on. src/server/assemble.ts puts it together. */
export interface Core {
  /** The settings that the server started with. The rules in force are `access.policy.rules`. */
  readonly config: Config;
  readonly secrets: Secrets;
  readonly logger: Logger;
  readonly trace: Trace;
  readonly metrics: Metrics;
  readonly log: Log;
  readonly access: Access;
  readonly hub: Hub;
  readonly publisher: Publisher;
  readonly presence: Presence;
  readonly cluster: Cluster;
  readonly connections: Connections;
  readonly webSockets: WebSockets;
  readonly router: Router;
  readonly api: Api;
  /** The program that embeds the server, if one does. */
  readonly application: Application | undefined;
  /** How the parts that talk to the outside world are doing, as seen from this node. */
  readonly reporters: (() => Report[] | Promise<Report[]>)[];
  /** Reads the channel rules again and applies them on this node. Only a server with a configuration file has it. */
  readonly reloadRules: (() => Promise<void>) | undefined;
}

export interface Report {
  readonly kind: "source" | "webhook" | "certificate";
  /** Holds no secret. */
  readonly name: string;
  /** "standby" means that another node does the work. */
  readonly state: "ok" | "starting" | "failing" | "standby";
  readonly error?: string | undefined;
  /** How far behind it is, in messages or log entries. */
  readonly lag?: number | undefined;
  readonly details?: Readonly<Record<string, string | number>> | undefined;
}

export type Stop = () => void | Promise<void>;

/** A part that is loaded only when it is configured. What it returns is called at shutdown, before the log closes. */
export type Feature = (core: Core) => Stop | undefined | Promise<Stop | undefined>;
