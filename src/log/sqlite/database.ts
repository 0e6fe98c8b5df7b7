import { createRequire } from "node:module";
import type { DatabaseSync, SQLInputValue, StatementSync } from "node:sqlite";

/** Node has SQLite built in from 22.13. The package has the same API, with its binaries inside. */
function loadDriver(): typeof import("node:sqlite") {
  const { emitWarning } = process;
  // Node 22 warns that it is experimental, which is nothing that a user can act on.
  process.emitWarning = () => {};
  try {
    return process.getBuiltinModule("node:sqlite") ?? createRequire(import.meta.url)("@photostructure/sqlite");
  } finally {
    process.emitWarning = emitWarning;
  }
}

const driver = loadDriver();

const MAX_PREPARED = 500;

/** One connection, with its statements kept prepared. */
export class Database {
  readonly #connection: DatabaseSync;
  readonly #prepared = new Map<string, StatementSync>();

  constructor(file: string) {
    this.#connection = new driver.DatabaseSync(file);
  }

  exec(sql: string): void {
    this.#connection.exec(sql);
  }

  run(sql: string, ...parameters: SQLInputValue[]): void {
    this.#prepare(sql).run(...parameters);
  }

  all<Row>(sql: string, ...parameters: SQLInputValue[]): Row[] {
    return this.#prepare(sql).all(...parameters) as Row[];
  }

  /** For more rows than fit in memory. */
  each<Row>(sql: string): Iterable<Row> {
    return this.#prepare(sql).iterate() as Iterable<Row>;
  }

  one<Row>(sql: string, ...parameters: SQLInputValue[]): Row | undefined {
    return this.#prepare(sql).get(...parameters) as Row | undefined;
  }

  pragma(name: string): number {
    return Object.values(this.one<object>(`PRAGMA ${name}`) ?? {})[0];
  }

  transaction<Result>(work: () => Result): Result {
    this.run("BEGIN IMMEDIATE");
    try {
      const result = work();
      this.run("COMMIT");
      return result;
    } catch (error) {
      try {
        this.run("ROLLBACK");
      } catch {
        // A full disk has rolled it back already.
      }
      throw error;
    }
  }

  close(): void {
    this.#connection.close();
  }

  #prepare(sql: string): StatementSync {
    let statement = this.#prepared.get(sql);
    if (!statement) {
      if (this.#prepared.size >= MAX_PREPARED) this.#prepared.clear();
      statement = this.#connection.prepare(sql);
      this.#prepared.set(sql, statement);
    }
    return statement;
  }
}

/** Whether an error is about the disk or the file, rather than about one statement. */
export function isStorageFault(error: unknown): boolean {
  return /disk|I\/O|readonly|malformed|locked|out of memory|unable to open/i.test(`${error}`);
}
