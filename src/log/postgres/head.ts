// The head row. Every write locks it first, so commit order is log order, and readers meet no holes.
import type { Head } from "../store.js";
import { beginEpoch, type Epoch } from "../timeline.js";
import type { Sql } from "./database.js";

/** The state of the log after one commit. */
export interface Mark extends Head {
  /** Counts commits, also those that store nothing. It never goes back, even when the log does. */
  readonly sequence: number;
  /** The last commit that had messages which are not stored, and so can only be heard of on the bus. */
  readonly passing: number;
  readonly epoch: string;
}

export interface HeadRow extends Mark {
  readonly horizon: number;
  /** False after a restart or a failover of PostgreSQL, either of which may have taken the log back in time. */
  readonly sameServer: boolean;
}

const SERVER = "extract(epoch FROM pg_postmaster_start_time())::text";
const SELECT_HEAD = `SELECT sequence, passing, position, stamp::text, epoch, horizon, server = ${SERVER} AS same FROM log_head`;

async function selectHead(sql: Sql, text: string): Promise<HeadRow> {
  const [row] = await sql<Omit<HeadRow, "stamp"> & { stamp: string; same: number | null }>(text);
  if (!row) throw new Error("its table log_head is empty");
  return { ...row, stamp: BigInt(row.stamp), sameServer: row.same === 1 };
}

export const readHead = (sql: Sql): Promise<HeadRow> => selectHead(sql, SELECT_HEAD);

/** Begins a transaction that holds the head. */
export const lockHead = (sql: Sql): Promise<HeadRow> => selectHead(sql, `BEGIN; ${SELECT_HEAD} FOR UPDATE`);

export const readEpochs = (sql: Sql): Promise<Epoch[]> => sql("SELECT id, start FROM log_epochs ORDER BY number");

/** With the head locked. `seen` is the highest sequence that this node knows of. */
export async function startEpoch(sql: Sql, head: HeadRow, seen: number): Promise<HeadRow> {
  const epoch = beginEpoch(head.epoch ? { id: head.epoch, start: 0 } : undefined, head.position);
  // By the clock, so that it passes whatever other nodes saw of a future that has been lost.
  const sequence = Math.max(head.sequence + 1, seen + 1, Date.now() * 1000);
  await sql("INSERT INTO log_epochs (id, start) VALUES ($1, $2)", [epoch.id, epoch.start]);
  await sql(`UPDATE log_head SET epoch = $1, sequence = $2, server = ${SERVER}`, [epoch.id, sequence]);
  return { ...head, epoch: epoch.id, sequence, sameServer: true };
}
