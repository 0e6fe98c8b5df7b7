import pg from "pg";
import { messageOf, TidewireError } from "../../wire/errors.js";

const CONNECT_MS = 3000;
/** A publisher is told within 10 s that the database is away. */
const DEADLINE_MS = 7000;
/** A node that is paused inside a commit holds up all the others for this long. */
const ABANDONED_MS = 4000;

const { INT8, NUMERIC, BOOL } = pg.types.builtins;

/** As SQLite gives them. Stamps, which do not fit in a number, are selected as text. */
const types = new pg.TypeOverrides();
types.setTypeParser(INT8, Number);
types.setTypeParser(NUMERIC, Number);
types.setTypeParser(BOOL, (text) => Number(text === "t"));

/** Statements run in the order of the calls, whether or not the earlier ones were awaited. */
export type Sql = <Row>(text: string, values?: readonly unknown[]) => Promise<Row[]>;

export const schemaOf = (namespace: string): string => (namespace === "tidewire" ? namespace : `tidewire_${namespace}`);

export function clientOptions(url: string): pg.ClientConfig {
  return {
    connectionString: url,
    connectionTimeoutMillis: CONNECT_MS,
    keepAlive: true,
    pipeline: true,
    application_name: "tidewire",
    types,
  };
}

/** Whether the database refused one statement, rather than being out of order. */
export function isRefusal(error: unknown): boolean {
  return error instanceof pg.DatabaseError && /^(21|22|23|42|54)/.test(error.code ?? "");
}

function discard(client: pg.PoolClient): void {
  // Or the client would wait for the replies that it is still owed.
  client.connection.stream.destroy();
  client.release(true);
}

/** Connections to one deployment's schema. Nothing waits on them for ever. */
export class Database {
  readonly #pool: pg.Pool;
  readonly #setUp: string;
  /** For each connection that has been set up, how many faults there had been by then. */
  readonly #setUpAfter = new WeakMap<pg.PoolClient, number>();
  #faults = 0;

  constructor(url: string, namespace: string, size: number) {
    this.#pool = new pg.Pool({ ...clientOptions(url), max: size, idleTimeoutMillis: 60_000 });
    // The pool drops a connection that breaks while idle.
    this.#pool.on("error", () => {});
    this.#pool.on("connect", (client) => client.on("error", () => {}));
    this.#setUp = `SET search_path = ${pg.escapeIdentifier(schemaOf(namespace))};
      SET idle_in_transaction_session_timeout = ${ABANDONED_MS}; SET jit = off; SET plan_cache_mode = force_custom_plan;
      SET default_transaction_isolation = 'read committed';
      SELECT set_config('synchronous_commit', 'on', false) WHERE current_setting('synchronous_commit') = 'off'`;
  }

  readonly sql: Sql = (text, values) => this.session((sql) => sql(text, values));

  /**
   * Runs `work` on one connection, which is discarded if the work fails: that also ends any transaction on it.
   * A fault of the database or the network is thrown as `unavailable`.
   */
  async session<Result>(work: (sql: Sql) => Promise<Result>, deadline = DEADLINE_MS): Promise<Result> {
    let client: pg.PoolClient | undefined;
    let timer: NodeJS.Timeout | undefined;
    try {
      const late = new Promise<never>((_, reject) => {
        if (Number.isFinite(deadline))
          timer = setTimeout(() => reject(new Error("it did not answer in time")), deadline);
      });
      late.catch(() => {});
      client = await this.#connect(late);
      const result = await Promise.race([this.#use(client, work), late]);
      client.release();
      return result;
    } catch (cause) {
      if (client) discard(client);
      if (cause instanceof TidewireError || isRefusal(cause)) throw cause;
      if (client) this.#faults++;
      const reason = messageOf(cause) || (cause as NodeJS.ErrnoException).code;
      throw new TidewireError("unavailable", `PostgreSQL is not available (${reason}). Try again shortly.`, { cause });
    } finally {
      clearTimeout(timer);
    }
  }

  close(): Promise<void> {
    return this.#pool.end();
  }

  async #connect(late: Promise<never>): Promise<pg.PoolClient> {
    const connecting = this.#checkOut();
    try {
      return await Promise.race([connecting, late]);
    } catch (error) {
      connecting.then((client) => client.release()).catch(() => {});
      throw error;
    }
  }

  /** What killed one connection may have killed the idle ones without a word, and each would cost a timeout to find. */
  async #checkOut(): Promise<pg.PoolClient> {
    for (;;) {
      const client = await this.#pool.connect();
      if ((this.#setUpAfter.get(client) ?? this.#faults) === this.#faults) return client;
      discard(client);
    }
  }

  async #use<Result>(client: pg.PoolClient, work: (sql: Sql) => Promise<Result>): Promise<Result> {
    if (!this.#setUpAfter.has(client)) {
      await client.query(this.#setUp);
      this.#setUpAfter.set(client, this.#faults);
    }
    // Text with no values may hold several statements, and gives the rows of the last.
    return work(async (text, values) => [await client.query(text, values as unknown[])].flat().at(-1)?.rows ?? []);
  }
}

/**
 * PostgreSQL ends a session that idles in a transaction, but not one whose node stopped half way through sending a
 * statement or reading a reply. This ends those of ours that hold up others.
 */
export async function endStalledSessions(sql: Sql): Promise<number> {
  const ended = await sql(`
    WITH ours AS (
      SELECT * FROM pg_stat_activity WHERE usename = session_user AND datname = current_database()
        AND application_name = current_setting('application_name'))
    SELECT pg_terminate_backend(pid) FROM ours
    WHERE state = 'active' AND wait_event_type = 'Client' AND query_start < now() - interval '${ABANDONED_MS} ms'
      AND pid IN (SELECT unnest(pg_blocking_pids(pid)) FROM ours WHERE wait_event_type = 'Lock')`);
  return ended.length;
}

/** Turns the `?` of portable SQL into `$1`, `$2`…, outside quotes. */
export function numberParameters(sql: string): string {
  let count = 0;
  return sql.replace(/'[^']*'|"[^"]*"|\?/g, (token) => (token === "?" ? `$${++count}` : token));
}

/** Rows as one array for each column, which is how `unnest` takes them. */
export function columns<Item>(
  items: readonly Item[],
  ...fields: (keyof Item | ((item: Item) => unknown))[]
): unknown[][] {
  return fields.map((field) => items.map(typeof field === "function" ? field : (item) => item[field]));
}
