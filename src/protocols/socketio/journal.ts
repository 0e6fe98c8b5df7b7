// A client never says what it was subscribed to, only its `pid`. So subscriptions are kept in the store under that,
// where they outlast a restart and every node finds them.
import { createHash } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import type { Core } from "../../core/core.js";
import type { Leaving } from "../../core/seats.js";
import type { Statement } from "../../log/store.js";

const SWEEP_MS = 5 * 60_000;

/** `holder` is the socket that has the row now, and `node` its node, or "" once it has left. */
const schema = [
  [
    `CREATE TABLE socketio_subscriptions (
      session_key TEXT NOT NULL, name TEXT NOT NULL, since TEXT NOT NULL, vouched BIGINT NOT NULL,
      holder TEXT NOT NULL, node TEXT NOT NULL, left_at BIGINT, PRIMARY KEY (session_key, name))`,
  ],
];

export interface Saved {
  readonly name: string;
  /** The cursor at which it began, which stands in for the offset of a client that has had no message yet. */
  readonly since: string;
  /** The application made it while it welcomed the client, and so is expected to make it again. */
  readonly vouched: boolean;
}

/** A `pid` is good only for the user and namespace that it was given to. */
export function sessionKey(pid: string, namespace: string, user: string | undefined): string {
  return createHash("sha256")
    .update(JSON.stringify([pid, namespace, user]))
    .digest("base64url");
}

/** The statements that keep one socket's rows. Once another socket has recovered them, they leave them alone. */
export class Journal {
  readonly #key: string;
  readonly #holder: string;
  readonly #node: string;

  constructor(key: string, holder: string, node: string) {
    this.#key = key;
    this.#holder = holder;
    this.#node = node;
  }

  /** Clears the way for what was recovered from `key`. */
  static discard(key: string): Statement {
    return { sql: "DELETE FROM socketio_subscriptions WHERE session_key = ?", parameters: [key] };
  }

  add({ name, since, vouched }: Saved): Statement {
    const sql = `INSERT INTO socketio_subscriptions (session_key, name, since, vouched, holder, node)
      VALUES (?, ?, ?, ?, ?, ?) ON CONFLICT (session_key, name) DO NOTHING`;
    return { sql, parameters: [this.#key, name, since, Number(vouched), this.#holder, this.#node] };
  }

  remove(name: string): Statement {
    const sql = "DELETE FROM socketio_subscriptions WHERE session_key = ? AND holder = ? AND name = ?";
    return { sql, parameters: [this.#key, this.#holder, name] };
  }

  leave(how: Leaving): Statement {
    const own = "WHERE session_key = ? AND holder = ?";
    const parameters = [this.#key, this.#holder];
    if (how === "deliberate") return { sql: `DELETE FROM socketio_subscriptions ${own}`, parameters };
    const sql = `UPDATE socketio_subscriptions SET node = '', left_at = ? ${own}`;
    return { sql, parameters: [Date.now(), ...parameters] };
  }
}

/** Reads what sockets have kept, and removes what none came back for. */
export class Journals {
  readonly close: () => Promise<void>;
  readonly #core: Core;
  readonly #window: number;

  private constructor(core: Core, window: number) {
    this.#core = core;
    this.#window = window;
    this.close = core.cluster.lead("socketio-recovery", async ({ signal, guard }) => {
      while (!signal.aborted) {
        await this.#sweep(guard);
        await sleep(SWEEP_MS, undefined, { signal }).catch(() => {});
      }
    });
  }

  /** `window` is how many milliseconds a client may stay away. */
  static async open(core: Core, window: number): Promise<Journals> {
    await core.log.store.migrate("socketio", schema);
    return new Journals(core, window);
  }

  async load(key: string): Promise<Saved[]> {
    const sql = `SELECT name, since, vouched FROM socketio_subscriptions
      WHERE session_key = ? AND (left_at IS NULL OR left_at > ?)`;
    const rows = await this.#core.log.store.query({ sql, parameters: [key, this.#horizon()] });
    return rows.map((row) => ({ name: row.name as string, since: row.since as string, vouched: row.vouched === 1 }));
  }

  #horizon(): number {
    return Math.max(0, Math.floor(Date.now() - this.#window));
  }

  async #sweep(guard: readonly Statement[]): Promise<void> {
    const nodes = (await this.#core.cluster.nodes()).map(({ id }) => id);
    const living = `(${["''", ...nodes.map(() => "?")].join(", ")})`;
    const statements: Statement[] = [
      ...guard,
      // A node that died could not say that its clients had left, and one that only seemed dead still has them.
      {
        sql: `UPDATE socketio_subscriptions SET left_at = ? WHERE left_at IS NULL AND node NOT IN ${living}`,
        parameters: [Date.now(), ...nodes],
      },
      {
        sql: `UPDATE socketio_subscriptions SET left_at = NULL WHERE left_at > 0 AND node <> '' AND node IN ${living}`,
        parameters: nodes,
      },
      { sql: "DELETE FROM socketio_subscriptions WHERE left_at <= ?", parameters: [this.#horizon()] },
    ];
    await this.#core.log.append({ drafts: [], statements });
  }
}
