import { KEY_LIFETIME_MS } from "../../wire/protocol.js";
import { stampAt, timeOf } from "../entries.js";
import { forgetAt, retentionFor } from "../retention.js";
import type { Retention } from "../store.js";
import type { ChannelRow } from "./commit.js";
import { columns, type Sql } from "./database.js";
import { lockHead } from "./head.js";

/** These bound how long a sweep holds the head. */
const MAX_CHANNELS = 1000;
const MAX_ENTRIES = 10_000;
const MAX_KEYS = 20_000;
/** What has expired is never served, but it stays this long for nodes that are still reading it from the log. */
const LINGER_MS = 5000;

const REMOVE = `
  WITH gone AS (
    DELETE FROM log_entries WHERE position = ANY(ARRAY(
      SELECT position FROM unnest($1::text[], $2::bigint[], $3::bigint[]) AS due(name, cutoff, overflow),
        LATERAL (SELECT * FROM log_entries WHERE channel = name ORDER BY position LIMIT $4) AS oldest
      WHERE (stamp < cutoff OR channel_offset <= overflow) AND stamp < $5))
    RETURNING channel, position, channel_offset)
  UPDATE log_channels SET removed_position = newest.position, removed_offset = newest.channel_offset
  FROM (SELECT channel, max(position) AS position, max(channel_offset) AS channel_offset FROM gone GROUP BY channel) AS newest
  WHERE name = newest.channel`;

/** Removes some of what retention no longer keeps. Returns whether there may be more. */
export async function sweep(sql: Sql, retention: readonly Retention[]): Promise<boolean> {
  const now = Date.now();
  const lapsed = await sql(
    `DELETE FROM log_keys WHERE key = ANY(ARRAY(
       SELECT key FROM log_keys WHERE stamp < $1 ORDER BY stamp LIMIT ${MAX_KEYS} FOR UPDATE SKIP LOCKED)) RETURNING 1`,
    [stampAt(now - KEY_LIFETIME_MS)],
  );
  const selectDue = (limit: number) =>
    sql<ChannelRow>(`SELECT * FROM log_channels WHERE due < $1 ORDER BY due LIMIT ${limit}`, [now - LINGER_MS]);
  if ((await selectDue(1)).length === 0) return lapsed.length === MAX_KEYS;

  // The head's lock is the lease: nodes that sweep together take turns, and find the work done.
  await lockHead(sql);
  const due = await selectDue(MAX_CHANNELS);
  const isForgotten = (row: ChannelRow) =>
    row.last_offset === row.removed_offset && Number.isFinite(forgetAt(row.name, now));
  await sql(
    `WITH gone AS (DELETE FROM log_channels WHERE name = ANY($1) RETURNING removed_position)
     UPDATE log_head SET horizon = greatest(horizon, (SELECT max(removed_position) FROM gone))`,
    [due.filter(isForgotten).map(({ name }) => name)],
  );

  const limitsOf = ({ name }: ChannelRow) => retentionFor(retention, name);
  const cutoff = (row: ChannelRow) => stampAt(Math.max(0, now - limitsOf(row).maxAge + 1));
  const overflow = (row: ChannelRow) => Math.max(0, row.last_offset - limitsOf(row).maxMessages);
  const share = Math.ceil(MAX_ENTRIES / Math.max(1, due.length));
  await sql(REMOVE, [...columns(due, ({ name }) => name, cutoff, overflow), share, stampAt(now - LINGER_MS)]);

  const left = await sql<ChannelRow & { oldest: string | null }>(
    `SELECT *, (SELECT stamp::text FROM log_entries WHERE channel = name ORDER BY position LIMIT 1) AS oldest
     FROM log_channels WHERE name = ANY($1)`,
    [due.map(({ name }) => name)],
  );
  const nextDue = (row: (typeof left)[number]) => {
    const wait = overflow(row) > row.removed_offset ? 0 : limitsOf(row).maxAge;
    const time = row.oldest === null ? forgetAt(row.name, now) : timeOf(BigInt(row.oldest)) + wait;
    return Number.isFinite(time) ? time : null;
  };
  await sql(
    "UPDATE log_channels SET due = next.due FROM unnest($1::text[], $2::bigint[]) AS next(name, due) WHERE log_channels.name = next.name",
    columns(left, ({ name }) => name, nextDue),
  );
  await sql("COMMIT");
  return due.length === MAX_CHANNELS || left.some((row) => (nextDue(row) ?? now) < now - LINGER_MS);
}
