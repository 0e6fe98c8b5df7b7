// Copies an embedded store into PostgreSQL, in one transaction. Positions and epochs stay, and so cursors stay valid.
import { existsSync } from "node:fs";
import { join } from "node:path";
import pg from "pg";
import { messageOf, TidewireError } from "../wire/errors.js";
import { packAttributes } from "./entries.js";
import { Database as Postgres, type Sql, schemaOf } from "./postgres/database.js";
import { beginSchemaChange, createSchema } from "./postgres/schema.js";
import type { PostgresOptions } from "./postgres/store.js";
import { Blocks } from "./sqlite/blocks.js";
import type { Database } from "./sqlite/database.js";
import { Engine } from "./sqlite/engine.js";
import { DATABASE_FILE, readState } from "./sqlite/format.js";
import { parseContent, parseLine } from "./sqlite/lines.js";

const ROWS_PER_INSERT = 2000;
const CHARACTERS_PER_INSERT = 8 * 1024 * 1024;

export type Progress = (done: number, total: number) => void;

/** The folder stays as it was. Returns how many messages were copied. */
export async function moveToPostgres(folder: string, target: PostgresOptions, progress: Progress): Promise<number> {
  if (!existsSync(join(folder, DATABASE_FILE))) throw new Error(`There is no store in ${folder}. Name it with --data.`);
  let engine: Engine;
  try {
    engine = new Engine(folder);
  } catch (cause) {
    throw new Error(`Cannot open the data folder ${folder}: ${messageOf(cause)}`, { cause });
  }
  const postgres = new Postgres(target.store, target.namespace, 1);
  try {
    const source = engine.settle();
    return await postgres.session(async (sql) => {
      await beginSchemaChange(sql, target.namespace);
      await refuseIfUsed(sql, schemaOf(target.namespace));
      await createSchema(sql, target.namespace);
      const count = await copyLog(source, sql, progress);
      await copyOwnedTables(source, sql);
      await sql("COMMIT");
      await sql("ANALYZE log_entries, log_channels, log_keys");
      return count;
    }, Number.POSITIVE_INFINITY);
  } finally {
    engine.close();
    await postgres.close();
  }
}

async function refuseIfUsed(sql: Sql, schema: string): Promise<void> {
  const [table] = await sql("SELECT 1 FROM pg_tables WHERE schemaname = $1", [schema]);
  if (!table) return;
  throw new TidewireError(
    "conflict",
    `The schema ${schema} is not empty. Use another database or namespace, or drop it first.`,
  );
}

async function copyLog(source: Database, sql: Sql, progress: Progress): Promise<number> {
  const total = source.one<{ total: number }>("SELECT coalesce(sum(kept), 0) AS total FROM log_blocks")?.total ?? 0;
  const count = await insertAll(sql, "log_entries", entriesOf(source), (done) => progress(done, total));
  await insertAll(sql, "log_channels", rowsOf(source, "log_channels"));
  await insertAll(sql, "log_keys", keysOf(source), undefined, "ON CONFLICT DO NOTHING");
  const epochs = source.all<{ id: string; start: number }>("SELECT id, start FROM log_epochs ORDER BY rowid");
  for (const { id, start } of epochs) await sql("INSERT INTO log_epochs (id, start) VALUES ($1, $2)", [id, start]);
  await sql("UPDATE log_head SET position = $1, stamp = $2, horizon = $3, retention = $4, epoch = $5", [
    ...(["head", "stamp", "horizon", "retention"] as const).map((name) => readState(source, name, 0)),
    epochs.at(-1)?.id,
  ]);
  return count;
}

/** Other parts keep their own tables, made by portable SQL that the store has recorded. */
async function copyOwnedTables(source: Database, sql: Sql): Promise<void> {
  for (const { statements } of source.all<{ statements: string }>("SELECT statements FROM migrations ORDER BY rowid")) {
    for (const statement of JSON.parse(statements)) await sql(statement);
  }
  const tables = source.all<{ name: string }>(
    "SELECT name FROM sqlite_schema WHERE type = 'table' AND name NOT GLOB 'log_*' AND name NOT GLOB 'sqlite_*' ORDER BY rowid",
  );
  // The steps may have inserted rows of their own, which the source has too.
  for (const { name } of tables.toReversed())
    if (name !== "migrations") await sql(`DELETE FROM ${pg.escapeIdentifier(name)}`);
  for (const { name } of tables) await insertAll(sql, name, rowsOf(source, name));
}

const rowsOf = (source: Database, table: string) => source.each<object>(`SELECT * FROM ${pg.escapeIdentifier(table)}`);

function* entriesOf(source: Database): Iterable<object> {
  for (const block of new Blocks(source).between(1, Number.MAX_SAFE_INTEGER)) {
    for (const [index, line] of block.lines.entries()) {
      if (line === "") continue;
      const { tick, offset, content } = parseLine(line);
      const parsed = parseContent(content);
      const place = {
        position: block.position + index,
        channel_offset: offset,
        stamp: `${block.stamp + BigInt(tick)}`,
      };
      yield { ...place, channel: parsed.channel, attributes: packAttributes(parsed), data: parsed.data };
    }
  }
}

/** Newest first, since a key that has lapsed may have been used again. */
function* keysOf(source: Database): Iterable<object> {
  for (const { lines } of source.each<{ lines: string }>("SELECT lines FROM log_keys ORDER BY id DESC")) {
    const [stamp = "", ...claims] = lines.split("\n");
    for (const [channel, key, position, offset, tick = ""] of claims.map((claim) => claim.split("\t"))) {
      yield { key: `${channel}\t${key}`, position, channel_offset: offset, stamp: `${BigInt(stamp) + BigInt(tick)}` };
    }
  }
}

async function insertAll(
  sql: Sql,
  table: string,
  rows: Iterable<object>,
  inserted?: (count: number) => void,
  clause = "",
) {
  const name = pg.escapeIdentifier(table);
  let batch: string[] = [];
  let characters = 0;
  let count = 0;
  const flush = async () => {
    await sql(`INSERT INTO ${name} SELECT * FROM json_populate_recordset(NULL::${name}, $1) ${clause}`, [`[${batch}]`]);
    count += batch.length;
    [batch, characters] = [[], 0];
    inserted?.(count);
  };
  for (const row of rows) {
    const json = JSON.stringify(row);
    characters += json.length;
    if (batch.push(json) >= ROWS_PER_INSERT || characters >= CHARACTERS_PER_INSERT) await flush();
  }
  await flush();
  return count;
}
