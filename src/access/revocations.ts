import type { Log } from "../log/log.js";
import type { Entry } from "../log/store.js";
import { checkLabel } from "../wire/names.js";
import type { Principal } from "./principal.js";

export const REVOCATIONS_CHANNEL = "@system.revocations";

const schema = [["CREATE TABLE revocations (user_id TEXT PRIMARY KEY, revoked_at BIGINT NOT NULL)"]];

/** When each user was last revoked. The table outlasts restarts; the entry tells every node, in order with messages. */
export class Revocations {
  readonly #log: Log;
  readonly #revokedAt = new Map<string, number>();

  constructor(log: Log) {
    this.#log = log;
  }

  async load(): Promise<void> {
    await this.#log.store.migrate("revocations", schema);
    for (const row of await this.#log.store.query({ sql: "SELECT user_id, revoked_at FROM revocations" })) {
      this.#note(row.user_id as string, row.revoked_at as number);
    }
  }

  async revoke(user: string): Promise<void> {
    checkLabel("A user id", user);
    const sql = `INSERT INTO revocations (user_id, revoked_at) VALUES (?, ?)
      ON CONFLICT (user_id) DO UPDATE SET revoked_at = excluded.revoked_at`;
    await this.#log.append({
      drafts: [{ channel: REVOCATIONS_CHANNEL, data: JSON.stringify({ user }), stored: true }],
      statements: [{ sql, parameters: [user, { draft: 0, field: "time" }] }],
    });
  }

  /** Takes in an entry of the channel, and returns the user that it revokes. */
  apply(entry: Entry): string {
    const { user } = JSON.parse(entry.data);
    this.#note(user, entry.time);
    return user;
  }

  /** A token with no `iat` cannot show that it is later. */
  covers({ user, claims }: Principal): boolean {
    const revokedAt = user === undefined || !claims ? undefined : this.#revokedAt.get(user);
    return revokedAt !== undefined && Math.round(Number(claims?.iat ?? 0) * 1000) <= revokedAt;
  }

  #note(user: string, time: number): void {
    this.#revokedAt.set(user, Math.max(time, this.#revokedAt.get(user) ?? 0));
  }
}
