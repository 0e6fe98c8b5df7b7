// A backup is one SQLite file: a snapshot of the store, with the folder's other files in a table of their own.
import * as fs from "node:fs";
import { dirname, join, relative, resolve, sep } from "node:path";
import { SECRETS_FILE } from "../../config/secrets.js";
import { messageOf } from "../../wire/errors.js";
import { Database } from "./database.js";
import { checkFormat, DATABASE_FILE } from "./format.js";

const UPLOADS_FOLDER = "files";
const PART_BYTES = 1024 * 1024;

export async function backUp(folder: string, file: string): Promise<void> {
  const store = join(folder, DATABASE_FILE);
  if (!fs.existsSync(store)) throw new Error(`There is no store in ${folder}. Name the data folder with --data.`);
  if (resolve(file).startsWith(resolve(store))) throw new Error("That file belongs to the store. Choose another.");
  // It gets its name only once it is whole, so a backup that fails never replaces a good one.
  const draft = `${file}.${process.pid}.partial`;
  try {
    fs.writeFileSync(draft, "", { mode: 0o600 });
    await withDatabase(store, (database) => {
      database.exec("PRAGMA busy_timeout = 10000");
      database.run("VACUUM INTO ?", draft);
    });
    await withDatabase(draft, (backup) => addFiles(backup, folder));
    fs.renameSync(draft, file);
  } catch (cause) {
    fs.rmSync(draft, { force: true });
    throw new Error(`Cannot write the backup ${file}: ${messageOf(cause)}`, { cause });
  }
}

/** A new volume comes with a lost+found. */
const contentsOf = (folder: string) =>
  fs.existsSync(folder) ? fs.readdirSync(folder).filter((name) => name !== "lost+found") : [];

export async function restore(file: string, folder: string): Promise<void> {
  if (contentsOf(folder).length > 0) {
    throw new Error(`${folder} is not empty. Restore into a new folder, or move what it holds away first.`);
  }
  const draft = join(folder, `${DATABASE_FILE}.partial`);
  try {
    fs.mkdirSync(folder, { recursive: true, mode: 0o700 });
    fs.copyFileSync(file, draft);
    fs.chmodSync(draft, 0o600);
    await withDatabase(draft, (backup) => {
      if (checkFormat(backup) === 0) throw new Error("it is not a Tidewire backup.");
      if (`${backup.pragma("quick_check(1)")}` !== "ok") throw new Error("it is damaged.");
      extractFiles(backup, folder);
      backup.exec("DROP TABLE backup_files");
    });
    fs.renameSync(draft, join(folder, DATABASE_FILE));
  } catch (cause) {
    for (const name of contentsOf(folder)) fs.rmSync(join(folder, name), { recursive: true });
    throw new Error(`Cannot restore from ${file}: ${messageOf(cause)}`, { cause });
  }
}

async function withDatabase(file: string, work: (database: Database) => void | Promise<void>): Promise<void> {
  const database = new Database(file);
  try {
    await work(database);
  } finally {
    database.close();
  }
}

async function addFiles(backup: Database, folder: string): Promise<void> {
  const uploads = join(folder, UPLOADS_FOLDER);
  const names = fs.existsSync(uploads) ? fs.readdirSync(uploads, { recursive: true, encoding: "utf8" }) : [];
  const insert = "INSERT INTO backup_files (path, bytes) VALUES (?, coalesce(?, x''))";
  backup.exec("BEGIN; CREATE TABLE backup_files (path TEXT NOT NULL, bytes BLOB NOT NULL)");
  for (const file of [join(folder, SECRETS_FILE), ...names.map((name) => join(uploads, name))]) {
    if (!fs.statSync(file, { throwIfNoEntry: false })?.isFile()) continue;
    const path = relative(folder, file).replaceAll(sep, "/");
    backup.run(insert, path, null);
    try {
      for await (const part of fs.createReadStream(file, { highWaterMark: PART_BYTES })) backup.run(insert, path, part);
    } catch (error) {
      // The server may have deleted it meanwhile.
      if ((error as NodeJS.ErrnoException).code !== "ENOENT") throw error;
    }
  }
  backup.exec("COMMIT");
}

function extractFiles(backup: Database, folder: string): void {
  const sql = "SELECT rowid AS id, path, bytes FROM backup_files WHERE rowid > ? ORDER BY rowid LIMIT 1";
  const partAfter = (id: number) => backup.one<{ id: number; path: string; bytes: Uint8Array | null }>(sql, id);
  for (let part = partAfter(0); part; part = partAfter(part.id)) {
    const file = resolve(folder, part.path);
    if (!file.startsWith(resolve(folder) + sep)) throw new Error("it names a file outside the data folder.");
    fs.mkdirSync(dirname(file), { recursive: true, mode: 0o700 });
    fs.appendFileSync(file, part.bytes ?? "", { mode: 0o600, flush: true });
  }
}
