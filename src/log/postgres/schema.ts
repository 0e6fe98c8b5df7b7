// The tables of a deployment. docs/storage.md explains them.
import pg from "pg";
import { TidewireError } from "../../wire/errors.js";
import { type Sql, schemaOf } from "./database.js";

const OLDEST_VERSION = 13;

/** A released step never changes. */
const steps = [
  [
    `CREATE TABLE log_head (
       sequence BIGINT NOT NULL DEFAULT 0, passing BIGINT NOT NULL DEFAULT 0,
       position BIGINT NOT NULL DEFAULT 0, stamp BIGINT NOT NULL DEFAULT 0, horizon BIGINT NOT NULL DEFAULT 0,
       epoch TEXT, server TEXT, retention TEXT
     ) WITH (fillfactor = 10)`,
    "INSERT INTO log_head DEFAULT VALUES",
    "CREATE TABLE log_epochs (number SERIAL PRIMARY KEY, id TEXT NOT NULL, start BIGINT NOT NULL)",
    `CREATE TABLE log_entries (
       position BIGINT PRIMARY KEY, channel_offset BIGINT NOT NULL, stamp BIGINT NOT NULL,
       channel TEXT COLLATE "C" NOT NULL, attributes TEXT NOT NULL, data TEXT NOT NULL
     )`,
    "CREATE INDEX log_entries_channel ON log_entries (channel, position)",
    "CREATE INDEX log_entries_stamp ON log_entries (stamp)",
    // Only the server's own channels have messages erased.
    "CREATE INDEX log_entries_offset ON log_entries (channel, channel_offset) WHERE channel >= '@' AND channel < 'A'",
    `CREATE TABLE log_channels (
       name TEXT COLLATE "C" PRIMARY KEY, last_offset BIGINT NOT NULL,
       removed_offset BIGINT NOT NULL, removed_position BIGINT NOT NULL, due BIGINT
     ) WITH (fillfactor = 70)`,
    "CREATE INDEX log_channels_due ON log_channels (due) WHERE due IS NOT NULL",
    "CREATE INDEX log_channels_removed ON log_channels (removed_position) WHERE removed_position > 0",
    `CREATE TABLE log_keys (
       key TEXT COLLATE "C" PRIMARY KEY, position BIGINT NOT NULL, channel_offset BIGINT NOT NULL, stamp BIGINT NOT NULL
     )`,
    "CREATE INDEX log_keys_stamp ON log_keys (stamp)",
  ],
];

/** Begins a transaction that nodes which start together take in turn. */
export async function beginSchemaChange(sql: Sql, namespace: string): Promise<void> {
  await sql("BEGIN; SET LOCAL idle_in_transaction_session_timeout = '1min'");
  await sql("SELECT pg_advisory_xact_lock(hashtext($1))", [`tidewire schema ${namespace}`]);
}

/** Or the first sign would be a batch that fails, for all its publishers. */
async function checkServer(sql: Sql): Promise<void> {
  const [{ version = 0, encoding = "" } = {}] = await sql<{ version?: number; encoding?: string }>(
    "SELECT current_setting('server_version_num')::int / 10000 AS version, current_setting('server_encoding') AS encoding",
  );
  if (version < OLDEST_VERSION) {
    throw new TidewireError("conflict", `The server is version ${version}. Use ${OLDEST_VERSION} or later.`);
  }
  if (encoding !== "UTF8" && encoding !== "SQL_ASCII") {
    throw new TidewireError("conflict", `The database's encoding is ${encoding}. Create one with UTF8.`);
  }
}

export async function createSchema(sql: Sql, namespace: string): Promise<void> {
  await checkServer(sql);
  const schema = schemaOf(namespace);
  // Asking first lets a role that may not create schemas use one that was made for it.
  const [existing] = await sql("SELECT 1 FROM pg_namespace WHERE nspname = $1", [schema]);
  if (!existing) await sql(`CREATE SCHEMA ${pg.escapeIdentifier(schema)}`);
  await sql(`CREATE TABLE IF NOT EXISTS migrations (
    owner TEXT NOT NULL, step BIGINT NOT NULL, statements TEXT NOT NULL, PRIMARY KEY (owner, step))`);
  await runSteps(sql, "log", steps);
}

export async function runSteps(sql: Sql, owner: string, wanted: readonly (readonly string[])[]): Promise<void> {
  const done = (await sql("SELECT step FROM migrations WHERE owner = $1", [owner])).length;
  if (done > wanted.length) {
    throw new TidewireError("conflict", `The ${owner} tables are from a newer Tidewire. Upgrade this one.`);
  }
  for (const [step, statements] of wanted.entries()) {
    if (step < done) continue;
    for (const statement of statements) await sql(statement);
    await sql("INSERT INTO migrations VALUES ($1, $2, $3)", [owner, step, JSON.stringify(statements)]);
  }
}
