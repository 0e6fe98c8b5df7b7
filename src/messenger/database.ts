import { randomBytes } from "node:crypto";
import type { Log } from "../log/log.js";
import type { Draft, Erasure, Placement, Statement } from "../log/store.js";
import { TidewireError } from "../wire/errors.js";
import { DIRECTORY } from "./channels.js";
import type { Fact } from "./directory.js";
import { type Guard, sql } from "./sql.js";

/** Something to commit. Several are joined into one, which takes effect whole or not at all. */
export interface Change {
  /** Statements refer to these by index, so only the first of several changes may do that. */
  readonly drafts?: readonly Draft[];
  readonly statements?: readonly (Statement | Guard)[];
  readonly erasures?: readonly Erasure[];
  /** What every node's directory must learn. */
  readonly facts?: readonly Fact[];
}

export const newId = (): string => randomBytes(12).toString("hex");

export class Database {
  readonly #log: Log;

  constructor(log: Log) {
    this.#log = log;
  }

  async rows<Row>(statement: Statement): Promise<Row[]> {
    return (await this.#log.store.query(statement)) as Row[];
  }

  async row<Row>(statement: Statement): Promise<Row | undefined> {
    return (await this.rows<Row>(statement))[0];
  }

  async page<Row>(statement: Statement, limit: number): Promise<{ rows: Row[]; more: boolean }> {
    const rows = await this.rows<Row>(sql`${statement} LIMIT ${limit + 1}`);
    return { rows: rows.slice(0, limit), more: rows.length > limit };
  }

  async commit(...changes: Change[]): Promise<readonly Placement[]> {
    const drafts = changes.flatMap((change) => change.drafts ?? []);
    const statements = changes.flatMap((change) => change.statements ?? []);
    const erasures = changes.flatMap((change) => change.erasures ?? []);
    const facts = changes.flatMap((change) => change.facts ?? []);
    // Last, so that a device hears of its own signing out before its connection ends.
    if (facts.length > 0) drafts.push({ channel: DIRECTORY, data: JSON.stringify(facts), stored: true });
    try {
      return await this.#log.append({ drafts, statements, erasures });
    } catch (error) {
      if (!(error instanceof TidewireError)) throw error;
      const failed = statements.find(({ orElse }) => orElse === error.message);
      throw failed && "refusal" in failed ? new TidewireError(failed.refusal, error.message) : error;
    }
  }
}
