// The data folder's format. docs/storage.md explains it.
import { closeSync, mkdirSync, openSync } from "node:fs";
import { join } from "node:path";
import { Database } from "./database.js";

export const DATABASE_FILE = "tidewire.db";
const LOCK_FILE = "tidewire.lock";

export const PAGE_BYTES = 8192;

/** "TIDE", which tells our files from other SQLite files. */
export const APPLICATION_ID = 0x54494445;

/** Step N takes a store from format N to N + 1. A released step never changes. */
const steps = [
  `CREATE TABLE log_state (name TEXT PRIMARY KEY, value ANY NOT NULL) STRICT, WITHOUT ROWID;
   CREATE TABLE log_epochs (id TEXT NOT NULL, start INTEGER NOT NULL) STRICT;
   CREATE TABLE log_blocks (
     position INTEGER PRIMARY KEY, length INTEGER NOT NULL, kept INTEGER NOT NULL, stamp TEXT NOT NULL, lines TEXT NOT NULL
   ) STRICT;
   CREATE TABLE log_channels (
     name TEXT PRIMARY KEY, last_offset INTEGER NOT NULL,
     removed_offset INTEGER NOT NULL, removed_position INTEGER NOT NULL, due INTEGER
   ) STRICT, WITHOUT ROWID;
   CREATE INDEX log_channels_due ON log_channels (due) WHERE due IS NOT NULL;
   CREATE INDEX log_channels_removed ON log_channels (removed_position) WHERE removed_position > 0;
   CREATE TABLE log_runs (
     channel TEXT NOT NULL, last_position INTEGER NOT NULL, first_offset INTEGER NOT NULL, marks BLOB NOT NULL
   ) STRICT;
   CREATE UNIQUE INDEX log_runs_channel ON log_runs (channel, last_position);
   CREATE TABLE log_keys (id INTEGER PRIMARY KEY, time INTEGER NOT NULL, hashes BLOB NOT NULL, lines TEXT NOT NULL) STRICT;
   CREATE TABLE migrations (owner TEXT NOT NULL, step BIGINT NOT NULL, statements TEXT NOT NULL, PRIMARY KEY (owner, step));`,
];

/** Holds the folder until it is closed. The system lets go of the lock if the process dies. */
export function lockFolder(folder: string): Database {
  mkdirSync(folder, { recursive: true, mode: 0o700 });
  const lock = new Database(join(folder, LOCK_FILE));
  try {
    lock.exec("PRAGMA journal_mode = OFF; BEGIN EXCLUSIVE");
    return lock;
  } catch (cause) {
    lock.close();
    if (!/locked/.test(`${cause}`)) throw cause;
    throw new Error(
      "another Tidewire server is already using it. Stop that one, or choose another folder with --data.",
    );
  }
}

/** Throws unless this release can read the database. Returns its format. */
export function checkFormat(database: Database): number {
  const format = database.pragma("user_version");
  const isEmpty = database.pragma("schema_version") === 0 || !database.one("SELECT 1 FROM sqlite_schema");
  if (!isEmpty && database.pragma("application_id") !== APPLICATION_ID) throw new Error("it is not a Tidewire store.");
  if (format > steps.length) {
    throw new Error(
      `it has format ${format}, from a newer Tidewire; this one reads up to ${steps.length}. Upgrade Tidewire.`,
    );
  }
  return format;
}

export function openDatabase(folder: string): Database {
  const file = join(folder, DATABASE_FILE);
  // SQLite gives its other files the mode of this one.
  closeSync(openSync(file, "a", 0o600));
  const database = new Database(file);
  try {
    const format = checkFormat(database);
    if (format === 0) database.exec(`PRAGMA page_size = ${PAGE_BYTES}; PRAGMA auto_vacuum = INCREMENTAL`);
    database.exec(`
      PRAGMA busy_timeout = 200;
      PRAGMA journal_mode = WAL;
      PRAGMA synchronous = FULL;
      PRAGMA fullfsync = ON;
      PRAGMA secure_delete = ON;
      PRAGMA cache_size = -4096;
      PRAGMA journal_size_limit = ${32 * 1024 * 1024}`);
    for (const [index, step] of steps.entries()) {
      if (index < format) continue;
      const mark = `PRAGMA application_id = ${APPLICATION_ID}; PRAGMA user_version = ${index + 1}`;
      database.transaction(() => database.exec(`${step}; ${mark}`));
    }
    return database;
  } catch (error) {
    database.close();
    throw error;
  }
}

type StateName = "head" | "stamp" | "indexed" | "horizon" | "retention" | "seed" | "probe";

export function readState<Value>(database: Database, name: StateName, fallback: Value): Value {
  return database.one<{ value: Value }>("SELECT value FROM log_state WHERE name = ?", name)?.value ?? fallback;
}

export function writeState(database: Database, name: StateName, value: string | number | Uint8Array): void {
  database.run("INSERT OR REPLACE INTO log_state (name, value) VALUES (?, ?)", name, value);
}
