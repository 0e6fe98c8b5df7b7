import { isPattern, isReserved } from "../../wire/names.js";
import { toEntry, unpackContent } from "../entries.js";
import { removalsWithin, retentionFor } from "../retention.js";
import type { Entry, Query, Retention, Slice } from "../store.js";
import type { Sql } from "./database.js";

const MAX_REMOVALS = 5000;

interface EntryRow {
  position: number;
  channel_offset: number;
  stamp: string;
  channel: string;
  attributes: string;
  /** Null in the row that lies past the slice. */
  data: string | null;
  last_offset: number;
}

/** Builds a statement's values as its text is written. */
class Values {
  readonly list: unknown[] = [];

  add(value: unknown): string {
    return `$${this.list.push(value)}`;
  }

  matching(column: string, pattern: string): string {
    return pattern === "*" ? `${column} NOT LIKE '@%'` : `${column} LIKE ${this.add(startsWith(pattern.slice(0, -1)))}`;
  }
}

export const startsWith = (prefix: string): string => `${prefix.replace(/[\\%_]/g, "\\$&")}%`;

function entryOf({ position, channel_offset, stamp, channel, attributes, data }: EntryRow): Entry {
  return toEntry(unpackContent(channel, attributes, data as string), position, channel_offset, BigInt(stamp));
}

/** The rows at the positions that `positions` selects, in order. Those past either limit come without their payload. */
function selectRows(sql: Sql, values: Values, positions: string, order: string, limit: number, maxBytes: number) {
  return sql<EntryRow>(
    `SELECT position, channel_offset, stamp::text, channel, attributes,
       (SELECT last_offset FROM log_channels WHERE name = channel),
       CASE WHEN row_number() OVER so_far = 1
         OR (row_number() OVER so_far <= ${limit} AND sum(octet_length(data)) OVER so_far <= ${values.add(maxBytes)}::bigint)
       THEN data END AS data
     FROM log_entries WHERE position = ANY(ARRAY(${positions} ORDER BY position ${order} LIMIT ${limit + 1}))
     WINDOW so_far AS (ORDER BY position ${order}) ORDER BY position ${order}`,
    values.list,
  );
}

/** The next page of all that is stored, expired or not, for a node that is catching up. */
export async function readAll(sql: Sql, after: number, through: number): Promise<Entry[]> {
  const values = new Values();
  const positions = `SELECT position FROM log_entries WHERE position > ${values.add(after)} AND position <= ${values.add(through)}`;
  const rows = await selectRows(sql, values, positions, "ASC", 4096, 4 * 1024 * 1024);
  return rows.filter(({ data }) => data !== null).map(entryOf);
}

export async function readSlice(sql: Sql, query: Query, retention: readonly Retention[]): Promise<Slice> {
  const { names, after, through, backward } = query;
  if (names.length === 0 || after >= through)
    return { entries: [], removals: [], more: false, next: backward ? after : through };
  const rows = await selectMatching(sql, query);
  // After the entries: what a sweep takes between the two is then reported, rather than missed by both.
  const { removed, reach } = await findSwept(sql, query);

  const now = Date.now();
  const entries: Entry[] = [];
  let next = backward ? after : reach;
  for (const row of rows) {
    if (row.position > reach) break;
    if (row.data === null) {
      next = backward ? row.position : row.position - 1;
      break;
    }
    const entry = entryOf(row);
    const { maxAge, maxMessages } = retentionFor(retention, entry.channel);
    const floor = removed.get(entry.channel) ?? 0;
    if (entry.position <= floor) continue;
    if (entry.time + maxAge > now && entry.offset > row.last_offset - maxMessages) entries.push(entry);
    else removed.set(entry.channel, entry.position);
  }
  if (backward) entries.reverse();
  return { entries, removals: removalsWithin(removed, query, next), more: next !== (backward ? after : through), next };
}

function selectMatching(sql: Sql, { names, after, through, limit, maxBytes, backward }: Query): Promise<EntryRow[]> {
  const values = new Values();
  const order = backward ? "DESC" : "ASC";
  const range = `position > ${values.add(after)} AND position <= ${values.add(through)}`;
  const nearest = (condition: string) =>
    `SELECT position FROM log_entries WHERE ${condition} AND ${range} ORDER BY position ${order} LIMIT ${limit + 1}`;
  const plain = `${values.add(names.filter((name) => !isPattern(name)))}::text[]`;
  const parts = [
    `SELECT position FROM unnest(${plain}) AS wanted(name), LATERAL (${nearest("channel = wanted.name")}) AS nearest`,
    ...names.filter(isPattern).map((pattern) => `(${nearest(values.matching("channel", pattern))})`),
  ];
  return selectRows(sql, values, parts.join(" UNION "), order, limit, maxBytes);
}

/** What has been swept from the range, and how far that knowledge reaches. */
async function findSwept(sql: Sql, { names, after, through, backward }: Query) {
  const values = new Values();
  const patterns = names.filter(isPattern);
  const wanted = patterns.map((pattern) => values.matching("name", pattern)).join(" OR ") || "false";
  const rows = await sql<{ name: string; position: number; known: number; matched: number }>(
    `SELECT name, coalesce(removed_position, horizon) AS position, removed_position IS NOT NULL AS known, false AS matched
     FROM log_head, unnest(${values.add(names)}::text[]) AS wanted(name) LEFT JOIN log_channels USING (name)
     UNION ALL (
       SELECT name, removed_position, true, true FROM log_channels
       WHERE (${wanted}) AND removed_position > 0 AND removed_position > greatest(${values.add(after)}, (SELECT horizon FROM log_head))
       ORDER BY removed_position LIMIT ${MAX_REMOVALS})`,
    values.list,
  );
  // A name with no row may have been forgotten, unless it is one of the server's own.
  const removed = new Map(
    rows.filter(({ name, known }) => known || !isReserved(name)).map((row) => [row.name, row.position]),
  );
  const last = backward ? undefined : rows.filter(({ matched }) => matched)[MAX_REMOVALS - 1];
  return { removed, reach: Math.min(through, last?.position ?? through) };
}
