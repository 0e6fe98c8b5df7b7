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
    ON CONFLICT (key) DO UPDATE SET position = excluded.position, channel_offset = excluded.channel_offset, stamp = excluded.stamp
  )
  UPDATE log_head SET sequence = $16, passing = $17, position = $18, stamp = $19`;

/** One batch, within a transaction that holds the head. */
export class Commit {
  readonly #sql: Sql;
  readonly #head: HeadRow;
  readonly #retention: readonly Retention[];
  readonly #now = Date.now();
  readonly #channels = new Map<string, ChannelRow>();
  readonly #earlierKeys = new Map<string, Placement>();
  readonly #newKeys = new Map<string, Entry>();
  readonly #entries: Entry[] = [];
  readonly #erasures: Erasure[] = [];

  constructor(sql: Sql, head: HeadRow, retention: readonly Retention[]) {
    this.#sql = sql;
    this.#head = head;
    this.#retention = retention;
  }

  async run(appends: readonly Append[]): Promise<Written> {
    await this.#lookUp(appends.flatMap(({ drafts }) => drafts.filter(({ stored }) => stored)));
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
    return { outcomes, entries: this.#entries, mark: await this.#write() };
  }

  async #lookUp(drafts: readonly Draft[]): Promise<void> {
    if (drafts.length === 0) return;
    const names = [...new Set(drafts.map(({ channel }) => channel))];
    for (const row of await this.#sql<ChannelRow>("SELECT * FROM log_channels WHERE name = ANY($1)", [names])) {
      this.#channels.set(row.name, row);
    }
    const keys = drafts.flatMap((draft) => keyOf(draft) ?? []);
    if (keys.length === 0) return;
    const text = `SELECT key, position, channel_offset AS offset, stamp::text FROM log_keys
      WHERE key = ANY($1) AND stamp + 0 > $2`;
    type KeyRow = { key: string; position: number; offset: number; stamp: string };
    for (const row of await this.#sql<KeyRow>(text, [keys, stampAt(this.#now - KEY_LIFETIME_MS)])) {
      this.#earlierKeys.set(row.key, { position: row.position, offset: row.offset, stamp: BigInt(row.stamp) });
    }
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
    await this.#sql("SAVEPOINT append");
    try {
      for (const statement of statements) {
        const values = resolveParameters(statement, (draft) => placements[draft] as Placement);
        const rows = await this.#sql(numberParameters(statement.sql), values);
        if (statement.orElse !== undefined && rows.length === 0) throw new TidewireError("conflict", statement.orElse);
      }
    } catch (cause) {
      if (!(cause instanceof TidewireError || isRefusal(cause))) throw cause;
      await this.#sql("ROLLBACK TO append; RELEASE append");
      return cause instanceof TidewireError
        ? cause
        : new TidewireError("conflict", `The change was refused: ${messageOf(cause)}`);
    }
    await this.#sql("RELEASE append");
    return undefined;
  }

  async #write(): Promise<Mark> {
    const stored = this.#entries.filter(({ offset }) => offset > 0);
    const touched = new Set<ChannelRow>();
    for (const { channel, offset, time } of stored) {
      const row = this.#channel(channel);
      const retention = retentionFor(this.#retention, channel);
      const due = dueAfterAppend(row.due ?? Number.POSITIVE_INFINITY, offset - row.removed_offset, time, retention);
      row.due = Number.isFinite(due) ? due : null;
      touched.add(row);
    }

    const { position, stamp } = this.#entries.at(-1) ?? this.#head;
    const sequence = this.#head.sequence + 1;
    const passing = stored.length < this.#entries.length ? sequence : this.#head.passing;
    await this.#sql(WRITE, [
      ...columns(
        stored,
        (e) => e.position,
        (e) => e.offset,
        (e) => e.stamp,
        (e) => e.channel,
      ),
      // Lines, since they hold no line break: the text of an array would have every quote escaped.
      `${stored.map(packAttributes).join("\n")}\n`,
      `${stored.map(({ data }) => data).join("\n")}\n`,
      ...columns(
        [...touched],
        (c) => c.name,
        (c) => c.last_offset,
        (c) => c.removed_offset,
        (c) => c.removed_position,
        (c) => c.due,
      ),
      [...this.#newKeys.keys()],
      ...columns(
        [...this.#newKeys.values()],
        (e) => e.position,
        (e) => e.offset,
        (e) => e.stamp,
      ),
      ...[sequence, passing, position, stamp],
    ]);
    for (const { channel, offset, data } of this.#erasures) {
      await this.#sql("UPDATE log_entries SET data = $3 WHERE channel = $1 AND channel_offset = $2", [
        channel,
        offset,
        data,
      ]);
    }
    return { sequence, passing, position, stamp, epoch: this.#head.epoch };
  }
}
