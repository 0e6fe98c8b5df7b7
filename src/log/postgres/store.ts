import { setTimeout as sleep } from "node:timers/promises";
import type { Bus } from "../../cluster/bus.js";
import type { Logger } from "../../observe/logger.js";
import { messageOf } from "../../wire/errors.js";
import { resolveParameters } from "../entries.js";
import type { Append, Feed, Head, Outcome, Query, Retention, Row, Slice, Statement, Store } from "../store.js";
import { Commit, lookUp, type Written } from "./commit.js";
import { Database, endStalledSessions, numberParameters, type Sql } from "./database.js";
import { Follower } from "./follower.js";
import { type HeadRow, lockHead, readEpochs, readHead, startEpoch } from "./head.js";
import { decodeNews, encodeNews } from "./news.js";
import { readSlice, startsWith } from "./reading.js";
import { beginSchemaChange, createSchema, runSteps } from "./schema.js";
import { sweep } from "./sweep.js";

const TOPIC = "log";
/** How soon a node finds a commit whose news was lost, or that the database is away. */
const POLL_MS = 500;
const SWEEP_MS = 1000;
const STALL_CHECK_MS = 1000;
const SCHEMA_DEADLINE_MS = 10 * 60_000;

export interface PostgresOptions {
  readonly store: string;
  readonly namespace: string;
}

/** The log that several machines share. */
export class PostgresStore implements Store {
  healthy = false;

  readonly #namespace: string;
  readonly #bus: Bus;
  readonly #logger: Logger;
  /** Apart, so that neither a commit nor the feed ever waits behind readers. */
  readonly #writer: Database;
  readonly #readers: Database;
  readonly #closing = new AbortController();
  readonly #loops: Promise<void>[] = [];
  #retention: readonly Retention[] = [];
  #follower!: Follower;
  #syncing: Promise<void> | undefined;
  #nextSync: Promise<void> | undefined;

  constructor({ store, namespace }: PostgresOptions, bus: Bus, logger: Logger) {
    this.#namespace = namespace;
    this.#bus = bus;
    this.#logger = logger;
    this.#writer = new Database(store, namespace, 4);
    this.#readers = new Database(store, namespace, 6);
  }

  async open(feed: Feed, retention: readonly Retention[]): Promise<Head> {
    // From the start, since opening needs the head too.
    this.#loops.push(this.#every(STALL_CHECK_MS, () => this.#endStalls()));
    try {
      await this.#changeSchema((sql) => createSchema(sql, this.#namespace));
      await this.setRetention(retention);
      await this.#bus.subscribe(TOPIC, (text) => this.#hear(text));
      const head = await this.#writer.session(async (sql) => {
        const started = await startEpoch(sql, await lockHead(sql), 0);
        feed.epochs(await readEpochs(sql));
        await sql("COMMIT");
        return started;
      });
      this.#follower = new Follower(this.#writer.sql, feed, head);
      this.healthy = true;
      this.#loops.push(
        this.#every(POLL_MS, () => this.sync()),
        this.#every(SWEEP_MS, () => this.#sweep()),
      );
      return { position: head.position, stamp: head.stamp };
    } catch (error) {
      await this.close();
      throw new Error(
        `Cannot open the PostgreSQL store: ${messageOf((error as Error).cause ?? error) || messageOf(error)}`,
      );
    }
  }

  async commit(appends: readonly Append[]): Promise<readonly Outcome[]> {
    const written = await this.#write(appends);
    this.#bus.publish(TOPIC, encodeNews(written));
    // It is stored, so its publishers must be told so, even if what came before it cannot be read just now.
    await this.#follower.hear(written).catch(() => {});
    return written.outcomes;
  }

  /** Callers share a query, but only one that begins after they called. */
  sync(): Promise<void> {
    if (!this.#syncing) {
      this.#syncing = this.#catchUp().finally(() => {
        this.#syncing = this.#nextSync = undefined;
      });
      return this.#syncing;
    }
    // If that one fails so does this: whoever waited through one timeout need not wait through another.
    this.#nextSync ??= this.#syncing.then(() => this.sync());
    return this.#nextSync;
  }

  read(query: Query): Promise<Slice> {
    return this.#readers.session((sql) => readSlice(sql, query, this.#retention));
  }

  async seek(stamp: bigint): Promise<number> {
    const text = "SELECT position FROM log_entries WHERE stamp <= $1 ORDER BY stamp DESC LIMIT 1";
    const [row] = await this.#readers.sql<{ position: number }>(text, [stamp < 2n ** 63n ? stamp : 2n ** 63n - 1n]);
    return row?.position ?? 0;
  }

  async lastOffset(channel: string): Promise<number> {
    const [row] = await this.#readers.sql<{ last_offset: number }>(
      "SELECT last_offset FROM log_channels WHERE name = $1",
      [channel],
    );
    return row?.last_offset ?? 0;
  }

  channels(prefix: string, after: string, limit: number): Promise<{ channel: string; lastOffset: number }[]> {
    const text = `SELECT name AS channel, last_offset AS "lastOffset" FROM log_channels
      WHERE name LIKE $1 AND name > $2 ORDER BY name LIMIT $3`;
    return this.#readers.sql(text, [startsWith(prefix), after, limit]);
  }

  query(statement: Statement): Promise<Row[]> {
    return this.#readers.sql(numberParameters(statement.sql), resolveParameters(statement));
  }

  migrate(owner: string, steps: readonly (readonly string[])[]): Promise<void> {
    return this.#changeSchema((sql) => runSteps(sql, owner, steps));
  }

  async setRetention(retention: readonly Retention[]): Promise<void> {
    await this.#writer.session(async (sql) => {
      await lockHead(sql);
      const text = "UPDATE log_head SET retention = $1 WHERE retention IS DISTINCT FROM $1 RETURNING 1";
      const [changed] = await sql(text, [JSON.stringify(retention)]);
      // The sweep works out when each is really due.
      if (changed) await sql("UPDATE log_channels SET due = 0 WHERE last_offset > removed_offset");
      await sql("COMMIT");
    }, SCHEMA_DEADLINE_MS);
    this.#retention = retention;
  }

  async sizeInBytes(): Promise<number> {
    const [row] = await this.#readers.sql<{
      bytes: number;
    }>(`SELECT sum(pg_total_relation_size(oid)) AS bytes FROM pg_class
      WHERE relkind = 'r' AND relnamespace = (SELECT oid FROM pg_namespace WHERE nspname = current_schema())`);
    return row?.bytes ?? 0;
  }

  async close(): Promise<void> {
    if (this.#closing.signal.aborted) return;
    this.#closing.abort();
    await Promise.all(this.#loops);
    await Promise.all([this.#writer.close(), this.#readers.close()]);
  }

  async #write(appends: readonly Append[]): Promise<Written> {
    let awaitingReply: { written: Written; transaction: string } | undefined;
    try {
      return await this.#writer.session(async (sql) => {
        const [head, known, [{ id = "" } = {}]] = await Promise.all([
          this.#lockHead(sql),
          lookUp(sql, appends),
          sql<{ id?: string }>("SELECT pg_current_xact_id()::text AS id"),
        ]);
        const commit = new Commit(sql, head, known, this.#retention);
        const written = await commit.prepare(appends);
        awaitingReply = { written, transaction: id };
        await commit.finish(written.mark);
        return written;
      });
    } catch (error) {
      if (awaitingReply && (await this.#didCommit(awaitingReply.transaction))) return awaitingReply.written;
      throw error;
    }
  }

  /** When the reply to a commit is lost, asking spares its publishers a retry, which with no key would be stored twice. */
  #didCommit(transaction: string): Promise<boolean> {
    const ask = async (sql: Sql) => {
      for (;;) {
        const [row] = await sql<{ status: string }>("SELECT pg_xact_status($1::xid8) AS status", [transaction]);
        // After a failover the id may be another transaction's.
        if (row?.status !== "in progress") return row?.status === "committed" && (await readHead(sql)).sameServer;
        await sleep(50);
      }
    };
    return this.#writer.session(ask, 2000).catch(() => false);
  }

  /** Nothing is written in an epoch that may have lost its end. */
  async #lockHead(sql: Sql): Promise<HeadRow> {
    const head = await lockHead(sql);
    const seen = this.#follower.fed.sequence;
    return head.sameServer && head.sequence >= seen ? head : startEpoch(sql, head, seen);
  }

  async #catchUp(): Promise<void> {
    const seen = this.#follower.fed.sequence;
    try {
      const head = await this.#writer.session(async (sql) => {
        const read = await readHead(sql);
        if (read.sameServer && read.sequence >= seen) return read;
        const locked = await this.#lockHead(sql);
        await sql("COMMIT");
        return locked;
      }, 5000);
      await this.#follower.reach(head);
      if (!this.healthy) this.#logger.info("PostgreSQL is back");
      this.healthy = true;
    } catch (error) {
      if (this.healthy && !this.#closing.signal.aborted) this.#logger.error(messageOf(error));
      this.healthy = false;
      throw error;
    }
  }

  #hear(text: string): void {
    try {
      // If the log cannot be read now, the next poll goes on from the same place.
      if (!this.#closing.signal.aborted) this.#follower?.hear(decodeNews(text)).catch(() => {});
    } catch (error) {
      this.#logger.warn({ err: error }, "Something that is not news of the log came over the bus");
    }
  }

  async #sweep(): Promise<void> {
    let more = this.healthy;
    while (more && !this.#closing.signal.aborted)
      more = await this.#writer.session((sql) => sweep(sql, this.#retention));
  }

  async #endStalls(): Promise<void> {
    const count = await endStalledSessions(this.#readers.sql);
    if (count > 0) this.#logger.warn("Ended the commit of a node that had stalled, and was holding up the others");
  }

  #changeSchema(change: (sql: Sql) => Promise<void>): Promise<void> {
    return this.#writer.session(async (sql) => {
      await beginSchemaChange(sql, this.#namespace);
      await change(sql);
      await sql("COMMIT");
    }, SCHEMA_DEADLINE_MS);
  }

  async #every(interval: number, work: () => Promise<void>): Promise<void> {
    const { signal } = this.#closing;
    while (await sleep(interval, true, { signal }).catch(() => false)) {
      await work().catch((error) => this.#logger.debug({ err: error }, "The store's background work failed"));
    }
  }
}
