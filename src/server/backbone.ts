import type { Cluster } from "../cluster/cluster.js";
import { Solo } from "../cluster/solo.js";
import type { Config } from "../config/schema.js";
import type { Log } from "../log/log.js";
import { DEFAULT_RETENTION } from "../log/retention.js";
import type { Retention, Store } from "../log/store.js";
import type { Logger } from "../observe/logger.js";

/** Where a process keeps its log, and how it meets the others that share it. */
export interface Backbone {
  readonly store: Store;
  join(log: Log): Promise<Cluster>;
  /** Called last, after the store has closed. */
  close?(): Promise<void>;
}

export async function openBackbone(config: Config, logger: Logger, worker?: number): Promise<Backbone> {
  if (!config.store) {
    const { SqliteStore } = await import("../log/sqlite/store.js");
    return { store: new SqliteStore(config.data, logger), join: async () => new Solo(logger) };
  }
  const { connectPostgres } = await import("../log/postgres/index.js");
  const { joinCluster } = await import("../cluster/join.js");
  const { store, bus } = await connectPostgres({ ...config, store: config.store }, logger);
  return { store, join: (log) => joinCluster({ log, bus, config, logger, worker }), close: () => bus.close() };
}

/** How long each channel keeps its messages. No rule of the user's reaches the server's own channels. */
export function retentionOf({ channels, messenger }: Pick<Config, "channels" | "messenger">): Retention[] {
  const forever = Number.POSITIVE_INFINITY;
  const keep = (match: string, maxAge: number, maxMessages = 0) => ({
    match,
    maxAge,
    maxMessages: maxMessages || forever,
  });
  return [
    keep("@system.*", DEFAULT_RETENTION.maxAge),
    keep("@room.*", messenger?.history ?? forever),
    keep("@user.*", messenger?.history ?? forever),
    keep("@*", forever),
    // A channel that stops keeping history lets what it has run out as usual.
    ...channels.map(({ match, history }) =>
      history ? keep(match, history.maxAge, history.maxMessages) : { ...DEFAULT_RETENTION, match },
    ),
  ];
}
