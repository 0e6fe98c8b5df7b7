import type { Bus } from "../../cluster/bus.js";
import type { Logger } from "../../observe/logger.js";
import type { Store } from "../store.js";
import { PostgresBus } from "./bus.js";
import { type PostgresOptions, PostgresStore } from "./store.js";

/** The store is not open yet. Close the bus after it. */
export async function connectPostgres(
  options: PostgresOptions & { readonly bus?: string | undefined },
  logger: Logger,
): Promise<{ store: Store; bus: Bus }> {
  const bus = options.bus
    ? new (await import("./redis-bus.js")).RedisBus(options.bus, options.namespace, logger)
    : new PostgresBus(options.store, options.namespace);
  return { store: new PostgresStore(options, bus, logger), bus };
}
