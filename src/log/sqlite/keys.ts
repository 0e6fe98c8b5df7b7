import { randomInt } from "node:crypto";
import { KEY_LIFETIME_MS } from "../../wire/protocol.js";
import type { Placement } from "../store.js";
import type { Database } from "./database.js";
import { Fingerprints, fingerprint } from "./fingerprints.js";
import { readState, writeState } from "./format.js";

const KEYS_PER_ROW = 256;

/** A key, which starts with its channel and a tab, and where its message went. */
export interface Claim {
  readonly key: string;
  readonly hash: number;
  readonly position: number;
  readonly offset: number;
  /** Its stamp, counted from that of its commit. */
  readonly tick: number;
}

interface KeyRow {
  id: number;
  time: number;
  hashes: Uint8Array;
  lines: string;
}

/**
 * Idempotency keys. They are appended with their commit, so a new key costs no index entry on disk. Fingerprints in
 * memory say which row to look in for a repeated one. A row's first line is its stamp; each other is a claim.
 */
export class Keys {
  readonly #database: Database;
  readonly #fingerprints = new Fingerprints();
  readonly #seed: number;
  #lastRow = 0;

  constructor(database: Database) {
    this.#database = database;
    this.#seed = readState(database, "seed", randomInt(2 ** 31));
    writeState(database, "seed", this.#seed);
    const sql = "SELECT id, time, hashes FROM log_keys WHERE id > ? ORDER BY id LIMIT 1000";
    for (let rows = database.all<KeyRow>(sql, 0); rows.length > 0; rows = database.all<KeyRow>(sql, this.#lastRow)) {
      for (const { id, time, hashes } of rows) {
        this.#lastRow = id;
        if (time + KEY_LIFETIME_MS <= Date.now()) continue;
        for (const hash of new Int32Array(hashes.slice().buffer)) this.#fingerprints.add(hash, id, time);
      }
    }
  }

  /** Whether it can remember no more until some lapse. */
  get full(): boolean {
    return this.#fingerprints.full;
  }

  hash(key: string): number {
    return fingerprint(key, this.#seed);
  }

  find(key: string, hash: number, now: number): Placement | undefined {
    for (const id of this.#fingerprints.rowsOf(hash) ?? []) {
      const row = this.#database.one<KeyRow>("SELECT time, lines FROM log_keys WHERE id = ?", id);
      const at = row && row.time + KEY_LIFETIME_MS > now ? row.lines.indexOf(`\n${key}\t`) : -1;
      if (!row || at < 0) continue;
      const [position, offset, tick] = row.lines
        .slice(at + key.length + 2)
        .split(/[\t\n]/, 3)
        .map(Number);
      const stamp = BigInt(row.lines.slice(0, row.lines.indexOf("\n"))) + BigInt(tick as number);
      return { position: position as number, offset: offset as number, stamp };
    }
    return undefined;
  }

  /** Within a commit. Call `remember` once that has succeeded. */
  write(claims: readonly Claim[], stamp: bigint, now: number): void {
    for (let start = 0; start < claims.length; start += KEYS_PER_ROW) {
      const part = claims.slice(start, start + KEYS_PER_ROW);
      const hashes = new Int32Array(part.map(({ hash }) => hash));
      const lines = part.map(({ key, position, offset, tick }) => `${key}\t${position}\t${offset}\t${tick}`);
      const id = this.#lastRow + 1 + start / KEYS_PER_ROW;
      const sql = "INSERT INTO log_keys (id, time, hashes, lines) VALUES (?, ?, ?, ?)";
      this.#database.run(sql, id, now, new Uint8Array(hashes.buffer), `${stamp}\n${lines.join("\n")}`);
    }
  }

  remember(claims: readonly Claim[], now: number): void {
    for (let index = 0; index < claims.length; index++) {
      if (index % KEYS_PER_ROW === 0) this.#lastRow++;
      this.#fingerprints.add((claims[index] as Claim).hash, this.#lastRow, now);
    }
  }

  /** Drops some that have lapsed. Returns whether more may have. */
  expire(now: number): boolean {
    this.#fingerprints.expire(now);
    const oldest = this.#database.all<KeyRow>("SELECT id, time FROM log_keys ORDER BY id LIMIT 1000");
    const firstKept = oldest.findIndex(({ time }) => time + KEY_LIFETIME_MS > now);
    const lastLapsed = firstKept < 0 ? oldest.at(-1) : oldest[firstKept - 1];
    if (lastLapsed) this.#database.run("DELETE FROM log_keys WHERE id <= ?", lastLapsed.id);
    return lastLapsed !== undefined && firstKept < 0;
  }
}
