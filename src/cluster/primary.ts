// `tidewire serve --workers N`. The primary serves no client: it deals out connections and keeps the workers going.
import cluster from "node:cluster";
import { once } from "node:events";
import { type AddressInfo, createServer } from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import { isDeepStrictEqual } from "node:util";
import { type Flags, loadConfig } from "../config/load.js";
import type { Config } from "../config/schema.js";
import { builtFile } from "../core/files.js";
import { createLogger, type Logger } from "../observe/logger.js";
import { messageOf } from "../wire/errors.js";
import { Child } from "./child.js";
import { Host } from "./ipc/host.js";

/** A worker that cannot start is tried again after these pauses, which double. */
const FIRST_RETRY_MS = 250;
const LONGEST_RETRY_MS = 5000;

export interface Workers {
  readonly url: string;
  /** Has every worker read the channel rules again. If they are not valid it throws, and the old ones stay. */
  reload(): Promise<void>;
  close(): Promise<void>;
}

export async function superviseWorkers(config: Config, flags: Flags): Promise<Workers> {
  const logger = await createLogger(config.logLevel);
  const port = config.port || (await freePort(config.host));
  const host = config.store ? undefined : await hostSqlite(config, logger);
  cluster.setupPrimary({ exec: builtFile("cluster/worker.js"), args: [], serialization: "advanced" });

  const supervisor = new Supervisor({ ...config, port }, flags, logger, host);
  try {
    return { url: await supervisor.start(), reload: () => supervisor.reload(), close: () => supervisor.close() };
  } catch (error) {
    await supervisor.close();
    throw error;
  }
}

async function hostSqlite({ data, cluster }: Config, logger: Logger): Promise<Host> {
  const { SqliteStore } = await import("../log/sqlite/store.js");
  return new Host(new SqliteStore(data, logger), cluster.lease);
}

/** Left to the workers, port 0 would turn into another port whenever all of them were down at once. */
async function freePort(host: string): Promise<number> {
  const probe = createServer().listen(0, host);
  await once(probe, "listening").catch((cause) => {
    throw new Error(`Cannot listen on ${host}: ${messageOf(cause)}`, { cause });
  });
  const { port } = probe.address() as AddressInfo;
  await once(probe.close(), "close");
  return port;
}

class Supervisor {
  readonly #flags: Flags;
  readonly #logger: Logger;
  readonly #host: Host | undefined;
  /** Every process that has not ended, also those that are starting or stopping. */
  readonly #children = new Set<Child>();
  /** The one that serves under each number. */
  readonly #serving = new Map<number, Child>();
  readonly #closing = new AbortController();
  #config: Config;
  #restarting = false;

  constructor(config: Config, flags: Flags, logger: Logger, host: Host | undefined) {
    this.#config = config;
    this.#flags = flags;
    this.#logger = logger;
    this.#host = host;
  }

  async start(): Promise<string> {
    const urls = await Promise.all(Array.from({ length: this.#config.workers }, (_, index) => this.#launch(index + 1)));
    return urls[0] as string;
  }

  async reload(): Promise<void> {
    this.#config = { ...this.#config, channels: loadConfig(this.#flags).channels };
    await Promise.all([...this.#children].map((child) => child.reload()));
  }

  async close(): Promise<void> {
    this.#closing.abort();
    const alongWith = [...this.#children].flatMap(({ node }) => node ?? []);
    await Promise.all([...this.#children].map((child) => child.stop({ alongWith })));
    await this.#host?.close();
  }

  /** Starts a worker, and once it serves, stops the one that had its number. */
  async #launch(number: number): Promise<string> {
    this.#closing.signal.throwIfAborted();
    const child = new Child({ config: this.#config, flags: this.#flags, number }, () => void this.#restart());
    this.#children.add(child);
    void child.ended.then(() => this.#children.delete(child));
    this.#host?.attach(child.line, child);
    const url = await child.started;

    const former = this.#serving.get(number);
    this.#serving.set(number, child);
    void child.leaving.then((how) => this.#replace(number, child, how));
    await former?.stop({ leavesPort: true });
    return url;
  }

  async #replace(number: number, child: Child, how: string): Promise<void> {
    const { signal } = this.#closing;
    if (signal.aborted || this.#serving.get(number) !== child) return;
    this.#logger.warn({ worker: number, workerPid: child.pid }, `A worker ${how}, and is being replaced`);
    this.#serving.delete(number);
    void child.ended.then(() => this.#bury(child));

    for (let pause = FIRST_RETRY_MS; !signal.aborted && !this.#serving.has(number); ) {
      try {
        this.#alignRules();
        await this.#launch(number);
      } catch (error) {
        if (!signal.aborted) this.#logger.error({ worker: number }, `A worker could not start: ${messageOf(error)}`);
        await sleep(pause, undefined, { signal }).catch(() => {});
        pause = Math.min(2 * pause, LONGEST_RETRY_MS);
      }
    }
  }

  /** Only a worker is sure to have the store. If none succeeds, the lease lapses by itself. */
  async #bury({ node }: Child): Promise<void> {
    for (const child of this.#children) if (node && (await child.bury(node))) return;
  }

  async #restart(): Promise<void> {
    if (this.#restarting) return;
    this.#restarting = true;
    try {
      this.#alignRules();
      for (let number = 1; number <= this.#config.workers; number++) await this.#launch(number);
      this.#logger.info("The workers have been restarted");
    } catch (error) {
      if (!this.#closing.signal.aborted) this.#logger.error(`The workers' restart was given up: ${messageOf(error)}`);
    } finally {
      this.#restarting = false;
    }
  }

  /** The console has workers reload the rules without the primary. A new worker must not bring back the old ones. */
  #alignRules(): void {
    try {
      if (isDeepStrictEqual(loadConfig(this.#flags).channels, this.#config.channels)) return;
      // The new rules are taken at once. Waiting for the workers would let one that hangs hold up the rest.
      this.reload().catch((error) => this.#logger.warn(`A worker kept its channel rules. ${messageOf(error)}`));
    } catch (error) {
      this.#logger.warn(`A new worker starts with the last valid channel rules. ${messageOf(error)}`);
    }
  }
}
