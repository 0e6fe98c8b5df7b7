import { messageOf, TidewireError } from "../../wire/errors.js";
import { isReserved } from "../../wire/names.js";
import { KEY_LIFETIME_MS } from "../../wire/protocol.js";
import { nextStamp, packAttributes, resolveParameters, stampAt, toEntry } from "../entries.js";
import { dueAfterAppend, retentionFor } from "../retention.js";
import type { Append, Draft, Entry, Erasure, Outcome, Placement, Retention, Statement } from "../store.js";
import { columns, isRefusal, numberParameters, type Sql } from "./database.js";
import type { HeadRow, Mark } from "./head.js";

export interface ChannelRow {
  name: string;
  last_offset: number;
  removed_offset: number;
  removed_position: number;
  due: number | null;
}

export interface Written {
  readonly outcomes: readonly Outcome[];
  readonly entries: readonly Entry[];
  readonly mark: Mark;
}

const keyOf = ({ stored, channel, key }: Draft) => (stored && key !== undefined ? `${channel}\t${key}` : undefined);

type KeyRow = { key: string; position: number; offset: number; stamp: string };

const SELECT_KEYS = "SELECT key, position, channel_offset AS offset, stamp::text FROM log_keys WHERE key = ANY($1)";

const ERASE = "UPDATE log_entries SET data = $3 WHERE channel = $1 AND channel_offset = $2";

const WRITE = `
  WITH entries AS (
    INSERT INTO log_entries (position, channel_offset, stamp, channel, attributes, data)
    SELECT * FROM unnest($1::bigint[], $2::bigint[], $3::bigint[], $4::text[],
      string_to_array($5, E'\\n'), string_to_array($6, E'\\n')) AS e(position, channel_offset, stamp, channel, attributes, data)
    WHERE position IS NOT NULL
  ), channels AS (
    INSERT INTO log_channels (name, last_offset, removed_offset, removed_position, due)
    SELECT * FROM unnest($7::text[], $8::bigint[], $9::bigint[], $10::bigint[], $11::bigint[])
    ON CONFLICT (name) DO UPDATE SET last_offset = excluded.last_offset, due = excluded.due
  ), keys AS (
    INSERT INTO log_keys (key, position, channel_offset, stamp)
    SELECT * FROM unnest($12::text[], $13::bigint[], $14::bigint[], $15::bigint[])
  )
  UPDATE log_head SET sequence = $16, passing = $17, position = $18, stamp = $19`;

/** What the log already holds of a batch's channels and keys. */
interface Known {
  readonly channels: Map<string, ChannelRow>;
  readonly keys: ReadonlyMap<string, Placement>;
  /** Keys that are free again, but not swept yet. Deleting these few is cheaper than an upsert of all. */
  readonly lapsedKeys: readonly string[];
}

/** Call it right behind the statement that locks the head. It need not wait for that one's reply. */
export async function lookUp(sql: Sql, appends: readonly Append[]): Promise<Known> {
  const drafts = appends.flatMap(({ drafts }) => drafts.filter(({ stored }) => stored));
  const names = [...new Set(drafts.map(({ channel }) => channel))];
  const keys = drafts.flatMap((draft) => keyOf(draft) ?? []);
  const [channelRows, keyRows] = await Promise.all([
    names.length === 0 ? [] : sql<ChannelRow>("SELECT * FROM log_channels WHERE name = ANY($1)", [names]),
    keys.length === 0 ? [] : sql<KeyRow>(SELECT_KEYS, [keys]),
  ]);
  const cutoff = stampAt(Date.now() - KEY_LIFETIME_MS);
  const placed = keyRows.map((row) => ({ ...row, stamp: BigInt(row.stamp) }));
  return {
    channels: new Map(channelRows.map((row) => [row.name, row])),
    keys: new Map(placed.filter(({ stamp }) => stamp > cutoff).map((row) => [row.key, row])),
    lapsedKeys: placed.filter(({ stamp }) => stamp <= cutoff).map(({ key }) => key),
  };
}

/**
 * One batch, within a transaction that holds the head. Every other node waits for that, so statements are sent
 * together wherever one does not need another's reply.
 */
export class Commit {
  readonly #sql: Sql;
  readonly #head: HeadRow;
  readonly #retention: readonly Retention[];
  readonly #now = Date.now();
  readonly #channels: Known["channels"];
  readonly #earlierKeys: Known["keys"];
  readonly #lapsedKeys: Known["lapsedKeys"];
  readonly #newKeys = new Map<string, Entry>();
  readonly #entries: Entry[] = [];
  readonly #erasures: Erasure[] = [];
  #inSavepoint = false;

  constructor(sql: Sql, head: HeadRow, known: Known, retention: readonly Retention[]) {
    this.#sql = sql;
    this.#head = head;
    this.#channels = known.channels;
    this.#earlierKeys = known.keys;
    this.#lapsedKeys = known.lapsedKeys;
    this.#retention = retention;
  }

  /** Places the drafts and runs the statements. The result holds once `finish` has succeeded. */
  async prepare(appends: readonly Append[]): Promise<Written> {
    const outcomes: Outcome[] = [];
    for (const { drafts, statements = [], erasures = [] } of appends) {
      const before = this.#entries.length;
      const placements = drafts.map((draft) => this.#place(draft));
      const isRepeat = drafts.length > 0 && this.#entries.length === before;
      const refusal = statements.length > 0 && !isRepeat ? await this.#change(statements, placements) : undefined;
      if (refusal) this.#takeBack(before, drafts, placements);
      else if (!isRepeat) this.#erasures.push(...erasures);
      outcomes.push(refusal ?? placements);
    }
    const { position, stamp } = this.#entries.at(-1) ?? this.#head;
    const sequence = this.#head.sequence + 1;
    const passing = this.#entries.some(({ offset }) => offset === 0) ? sequence : this.#head.passing;
    return { outcomes, entries: this.#entries, mark: { sequence, passing, position, stamp, epoch: this.#head.epoch } };
  }

  /** If a statement fails, the COMMIT behind it rolls back. */
  async finish({ sequence, passing, position, stamp }: Mark): Promise<void> {
    const values = [...this.#rows(), sequence, passing, position, stamp];
    await Promise.all([
      this.#inSavepoint && this.#sql("RELEASE append"),
      this.#lapsedKeys.length > 0 && this.#sql("DELETE FROM log_keys WHERE key = ANY($1)", [this.#lapsedKeys]),
      this.#sql(WRITE, values),
      ...this.#erasures.map(({ channel, offset, data }) => this.#sql(ERASE, [channel, offset, data])),
      this.#sql("COMMIT"),
    ]);
  }

  #place(draft: Draft): Placement {
    const key = keyOf(draft);
    const first = key === undefined ? undefined : (this.#newKeys.get(key) ?? this.#earlierKeys.get(key));
    if (first) return { position: first.position, offset: first.offset, stamp: first.stamp, duplicate: true };

    const previous = this.#entries.at(-1) ?? this.#head;
    const stamp = nextStamp(previous.stamp, this.#now);
    const offset = draft.stored ? ++this.#channel(draft.channel).last_offset : 0;
    const entry = toEntry(draft, previous.position + Number(draft.stored), offset, stamp);
    this.#entries.push(entry);
    if (key !== undefined) this.#newKeys.set(key, entry);
    return entry;
  }

  #channel(name: string): ChannelRow {
    const removed_position = isReserved(name) ? 0 : this.#head.horizon;
    const row = this.#channels.get(name) ?? { name, last_offset: 0, removed_offset: 0, removed_position, due: null };
    this.#channels.set(name, row);
    return row;
  }

  #takeBack(count: number, drafts: readonly Draft[], placements: readonly Placement[]): void {
    for (const { channel, offset } of this.#entries.splice(count)) if (offset > 0) this.#channel(channel).last_offset--;
    for (const [index, draft] of drafts.entries())
      if (!placements[index]?.duplicate) this.#newKeys.delete(keyOf(draft) ?? "");
  }

  /** Returns why, if the statements were refused and undone. */
  async #change(
    statements: readonly Statement[],
    placements: readonly Placement[],
  ): Promise<TidewireError | undefined> {
    const run = async (statement: Statement) => {
      const values = resolveParameters(statement, (draft) => placements[draft] as Placement);
      const rows = await this.#sql(numberParameters(statement.sql), values);
      if (statement.orElse !== undefined && rows.length === 0) throw new TidewireError("conflict", statement.orElse);
    };
    const saved = this.#sql(this.#inSavepoint ? "RELEASE append; SAVEPOINT append" : "SAVEPOINT append");
    this.#inSavepoint = true;
    // The first failure is the reason. Those behind it only follow from it.
    const failure = (await Promise.allSettled([saved, ...statements.map(run)])).find(
      (each) => each.status === "rejected",
    );
    if (!failure) return undefined;

    const { reason } = failure;
    if (!(reason instanceof TidewireError || isRefusal(reason))) throw reason;
    await this.#sql("ROLLBACK TO append");
    if (reason instanceof TidewireError) return reason;
    return new TidewireError("conflict", `The change was refused: ${messageOf(reason)}`);
  }

  /** The entries, channels and keys that `WRITE` takes. */
  #rows(): unknown[] {
    const stored = this.#entries.filter(({ offset }) => offset > 0);
    const touched = new Set<ChannelRow>();
    for (const { channel, offset, time } of stored) {
      const row = this.#channel(channel);
      const retention = retentionFor(this.#retention, channel);
      const due = dueAfterAppend(row.due ?? Number.POSITIVE_INFINITY, offset - row.removed_offset, time, retention);
      row.due = Number.isFinite(due) ? due : null;
      touched.add(row);
    }

    return [
      ...columns(stored, "position", "offset", "stamp", "channel"),
      // Lines, since they hold no line break: the text of an array would have every quote escaped.
      `${stored.map(packAttributes).join("\n")}\n`,
      `${stored.map(({ data }) => data).join("\n")}\n`,
      ...columns([...touched], "name", "last_offset", "removed_offset", "removed_position", "due"),
      [...this.#newKeys.keys()],
      ...columns([...this.#newKeys.values()], "position", "offset", "stamp"),
    ];
  }
}
