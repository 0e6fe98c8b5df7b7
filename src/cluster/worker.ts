// The entry of a worker process: a whole server, which the primary starts and stops.
import type { Flags } from "../config/load.js";
import type { Config } from "../config/schema.js";
import { createLogger } from "../observe/logger.js";
import { type Backbone, openBackbone } from "../server/backbone.js";
import { type Departure, type RunningServer, runServer } from "../server/run.js";
import { Line } from "./ipc/line.js";
import { RemoteBus, RemoteStore } from "./ipc/remote.js";
import type { HostApi } from "./ipc/wire.js";
import { joinCluster } from "./join.js";
import { ClusterTables } from "./tables.js";

export interface Assignment {
  readonly config: Config;
  readonly flags: Flags;
  readonly number: number;
}

/** What a worker serves to the primary. */
export interface WorkerApi {
  start(assignment: Assignment): Promise<{ url: string; node: string }>;
  reload(): Promise<void>;
  /** Takes a worker that has died out of the cluster, which would otherwise wait for its lease to lapse. */
  bury(node: string): Promise<void>;
  stop(departure: Departure): void;
}

/** What the primary serves to a worker, apart from the log. */
export interface PrimaryApi {
  /** The worker listens for calls from now on. */
  hello(): void;
  /** It was told to stop by someone else. */
  leaving(): void;
  restartWorkers(): void;
}

const line = new Line<PrimaryApi & HostApi>(process);
let running: Promise<RunningServer> | undefined;

async function backboneFor({ config, number }: Assignment): Promise<Backbone> {
  const logger = await createLogger(config.logLevel);
  const backbone: Backbone = config.store
    ? await openBackbone(config, logger, number)
    : {
        store: new RemoteStore(line),
        join: (log) => joinCluster({ log, bus: new RemoteBus(line), config, logger, worker: number }),
      };
  const restartWorkers = () => line.call("restartWorkers");
  return { ...backbone, join: async (log) => Object.assign(await backbone.join(log), { restartWorkers }) };
}

async function stop(departure: Departure): Promise<void> {
  const server = await running?.catch(() => {});
  await server?.close(departure);
  process.exit(0);
}

line.serve<WorkerApi>({
  async start(assignment) {
    running = backboneFor(assignment).then((backbone) => runServer(assignment.config, assignment.flags, backbone));
    const { url, core } = await running;
    return { url, node: core.cluster.node.id };
  },
  reload: async () => (await running)?.reload(),
  async bury(node) {
    const server = await running;
    if (server) await new ClusterTables(server.core.log.store).remove(node);
  },
  stop: (departure) => void stop(departure),
});

process.on("SIGTERM", () => {
  line.tell("leaving", []);
  void stop({ leavesPort: true });
});
// A terminal sends these to the whole process group. They are for the primary to act on.
process.on("SIGINT", () => {}).on("SIGHUP", () => {});
for (const stream of [process.stdout, process.stderr]) stream.on("error", () => {});
line.tell("hello", []);
