import { Worker } from "node:worker_threads";
import { builtFile } from "../../core/files.js";
import type { Logger } from "../../observe/logger.js";
import { messageOf, TidewireError } from "../../wire/errors.js";
import { clockFrom, nextStamp, toEntry } from "../entries.js";
import type {
  Append,
  Entry,
  Feed,
  Head,
  Outcome,
  Placement,
  Query,
  Retention,
  Row,
  Slice,
  Statement,
  Store,
} from "../store.js";
import { type Committed, packBatch } from "./batch.js";
import type { Engine } from "./engine.js";
import { discardGate, openGate } from "./gate.js";
import { parseContent, parseLine } from "./lines.js";
import type { Method, Notice, Request } from "./thread.js";

interface Waiter {
  resolve(result: unknown): void;
  reject(error: Error): void;
}

const needsDisk = ({ drafts, statements, erasures }: Append) =>
  drafts.some(({ stored }) => stored) || Boolean(statements?.length || erasures?.length);

/** The embedded store. SQLite runs on another thread, so that a sync never holds up the event loop. */
export class SqliteStore implements Store {
  healthy = false;

  readonly #folder: string;
  readonly #logger: Logger | undefined;
  readonly #waiting: Waiter[] = [];
  #thread: Worker | undefined;
  #exited: Promise<unknown> | undefined;
  #feed: Feed | undefined;
  #head: Head = { position: 0, stamp: 0n };

  constructor(folder: string, logger?: Logger) {
    this.#folder = folder;
    this.#logger = logger;
  }

  async open(feed: Feed, retention: readonly Retention[]): Promise<Head> {
    this.#feed = feed;
    this.#startThread();
    try {
      const { head, epochs } = await this.#call("open", retention);
      this.#head = head;
      this.healthy = true;
      feed.epochs(epochs);
      return head;
    } catch (cause) {
      await this.close().catch(() => {});
      throw new Error(`Cannot open the data folder ${this.#folder}: ${messageOf(cause)}`, { cause });
    }
  }

  async commit(appends: readonly Append[]): Promise<readonly Outcome[]> {
    const stamp = nextStamp(this.#head.stamp);
    try {
      const committed = appends.some(needsDisk) ? await this.#call("commit", packBatch(appends, stamp)) : undefined;
      return this.#announce(appends, stamp, committed);
    } catch (cause) {
      const message = `The message could not be stored: ${messageOf(cause)}. Try again shortly.`;
      throw new TidewireError("unavailable", message, { cause });
    }
  }

  /** A commit is fed before it resolves, and nobody else writes. */
  async sync(): Promise<void> {}

  async read(query: Query): Promise<Slice> {
    const { positions, stamps, lines, removals, more, next } = await this.#call("read", query);
    const entries = lines.map((line, index) => {
      const { tick, offset, content } = parseLine(line);
      return toEntry(
        parseContent(content),
        positions[index] as number,
        offset,
        (stamps[index] as bigint) + BigInt(tick),
      );
    });
    return { entries, removals, more, next };
  }

  seek(stamp: bigint): Promise<number> {
    return this.#call("seek", stamp);
  }

  lastOffset(channel: string): Promise<number> {
    return this.#call("lastOffset", channel);
  }

  channels(prefix: string, after: string, limit: number): Promise<{ channel: string; lastOffset: number }[]> {
    return this.#call("channels", prefix, after, limit);
  }

  query(statement: Statement): Promise<Row[]> {
    return this.#call("query", statement);
  }

  migrate(owner: string, steps: readonly (readonly string[])[]): Promise<void> {
    return this.#call("migrate", owner, steps);
  }

  setRetention(retention: readonly Retention[]): Promise<void> {
    return this.#call("setRetention", retention);
  }

  sizeInBytes(): Promise<number> {
    return this.#call("sizeInBytes");
  }

  async close(): Promise<void> {
    const closed = this.#thread && this.#call("close");
    this.#thread = undefined;
    await closed;
    await this.#exited;
  }

  #announce(appends: readonly Append[], stamp: bigint, committed: Committed | undefined): Outcome[] {
    const timeAt = clockFrom(stamp);
    const entries: Entry[] = [];
    let tick = -1;
    let tickStamp = stamp - 1n;
    const place = (draft: Append["drafts"][number]): Placement => {
      tick++;
      tickStamp++;
      const position = committed ? (committed.places[2 * tick] as number) : this.#head.position;
      const offset = committed ? (committed.places[2 * tick + 1] as number) : 0;
      const firstStamp = committed?.duplicates.size ? committed.duplicates.get(tick) : undefined;
      if (firstStamp !== undefined) return { position, offset, stamp: firstStamp, duplicate: true };
      const entry = toEntry(draft, position, offset, tickStamp, timeAt(tick));
      entries.push(entry);
      return entry;
    };
    const outcomes = appends.map(({ drafts }, index): Outcome => {
      const failure = committed?.failures.size ? committed.failures.get(index) : undefined;
      if (!failure) return drafts.map(place);
      tick += drafts.length;
      tickStamp += BigInt(drafts.length);
      return new TidewireError(failure.code, failure.message);
    });

    this.#head = entries.at(-1) ?? this.#head;
    this.#feed?.entries(entries);
    return outcomes;
  }

  #startThread(): void {
    const gate = openGate();
    const thread = new Worker(builtFile("log/sqlite/thread.js"), {
      workerData: { folder: this.#folder, gate },
      execArgv: ["--disable-warning=ExperimentalWarning"],
    });
    thread.on("message", (notice: Notice) => this.#hear(notice));
    thread.on("error", (error: Error) => {
      if (this.healthy) this.#logger?.error({ err: error }, "The store has stopped. Restart the server");
      this.healthy = false;
      this.#thread = undefined;
      for (const waiter of this.#waiting.splice(0)) waiter.reject(error);
    });
    this.#exited = new Promise((resolve) => thread.once("exit", resolve)).then(() => discardGate(gate));
    this.#thread = thread;
  }

  #hear(notice: Notice): void {
    if ("diskFault" in notice) {
      this.healthy = notice.diskFault === undefined;
      if (this.healthy) this.#logger?.info("The store can be written to again");
      else this.#logger?.error(`The store cannot be written to: ${notice.diskFault}`);
    } else if ("error" in notice) {
      this.#waiting.shift()?.reject(new Error(notice.error));
    } else {
      this.#waiting.shift()?.resolve(notice.result);
    }
  }

  #call<Name extends Method>(method: Name, ...parameters: Parameters<Engine[Name]>): Promise<ReturnType<Engine[Name]>> {
    return new Promise((resolve, reject) => {
      if (!this.#thread) throw new TidewireError("unavailable", "The store is closed.");
      this.#thread.postMessage({ method, parameters } satisfies Request);
      this.#waiting.push({ resolve: resolve as Waiter["resolve"], reject });
    });
  }
}
