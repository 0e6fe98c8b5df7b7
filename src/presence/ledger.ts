import type { Log } from "../log/log.js";
import type { Draft, Statement } from "../log/store.js";
import { TidewireError } from "../wire/errors.js";
import { draftOf, factOf, type Place } from "./facts.js";

/** The most places in one append. */
export const BATCH_SIZE = 500;

const schema = [
  [
    "CREATE TABLE presence_seats (place TEXT NOT NULL, node TEXT NOT NULL, info TEXT NOT NULL, PRIMARY KEY (place, node))",
    "CREATE INDEX presence_seats_by_node ON presence_seats (node, place)",
  ],
];

/** What a node wants of a place. `info` is JSON, "" for none, or undefined to leave it as it is. */
export interface Wish {
  readonly place: Place;
  readonly held: boolean;
  readonly info?: string | undefined;
}

/** What the table says of a place that someone holds. */
interface Standing {
  readonly info: string;
  own: boolean;
  others: boolean;
}

const slots = (count: number, slot = "?") => new Array(count).fill(slot).join(", ");

/**
 * The table of which node holds which place. A join is logged with a place's first row and a leave with its last,
 * in the same commit, so the list and the events cannot disagree.
 */
export class Ledger {
  readonly #log: Log;

  private constructor(log: Log) {
    this.#log = log;
  }

  static async open(log: Log): Promise<Ledger> {
    await log.store.migrate("presence", schema);
    return new Ledger(log);
  }

  /** Makes a node's rows match its wishes. It is safe to repeat, and for two nodes to do at once. */
  async grant(node: string, wishes: readonly Wish[], alongside: readonly Draft[] = []): Promise<void> {
    for (;;) {
      const { drafts, statements } = plan(node, wishes, await this.#standings(node, wishes));
      if (statements.length === 0) return;
      try {
        await this.#log.append({ drafts: [...drafts, ...alongside], statements });
        return;
      } catch (error) {
        // Another node changed one of these places since they were read. It got through, so someone always does.
        if (!(error instanceof TidewireError && error.message === OUTDATED)) throw error;
      }
    }
  }

  /** Every place that is held, with its info. Pages are read at different moments. */
  async *places(): AsyncIterable<{ place: Place; info: string }> {
    const sql = "SELECT place, info FROM presence_seats WHERE place > ? ORDER BY place LIMIT 5000";
    for (let after: string | undefined = ""; after !== undefined; ) {
      const rows = (await this.#log.store.query({ sql, parameters: [after] })) as { place: Place; info: string }[];
      yield* rows;
      after = rows.at(-1)?.place;
    }
  }

  async placesOf(node: string, limit = Number.MAX_SAFE_INTEGER): Promise<Place[]> {
    const sql = "SELECT place FROM presence_seats WHERE node = ? ORDER BY place LIMIT ?";
    return (await this.#log.store.query({ sql, parameters: [node, limit] })).map(({ place }) => place as Place);
  }

  /** The nodes that hold any place. It hops along the index, where DISTINCT would read every row. */
  async holders(): Promise<string[]> {
    const sql = `WITH RECURSIVE holders (node) AS (
        SELECT MIN(node) FROM presence_seats
        UNION ALL
        SELECT (SELECT MIN(node) FROM presence_seats WHERE node > holders.node) FROM holders WHERE node IS NOT NULL
      ) SELECT node FROM holders WHERE node IS NOT NULL`;
    return (await this.#log.store.query({ sql })).map(({ node }) => node as string);
  }

  async #standings(node: string, wishes: readonly Wish[]): Promise<Map<Place, Standing>> {
    const rows = await this.#log.store.query({
      sql: `SELECT place, node, info FROM presence_seats WHERE place IN (${slots(wishes.length)})`,
      parameters: wishes.map(({ place }) => place),
    });
    const standings = new Map<Place, Standing>();
    for (const row of rows) {
      const standing = standings.get(row.place as Place) ?? { info: row.info as string, own: false, others: false };
      standing[row.node === node ? "own" : "others"] = true;
      standings.set(row.place as Place, standing);
    }
    return standings;
  }
}

const OUTDATED = "The seats have changed since they were read.";

/** The entries and row changes that grant the wishes, behind guards for all that they assume. */
function plan(node: string, wishes: readonly Wish[], standings: ReadonlyMap<Place, Standing>) {
  const drafts: Draft[] = [];
  const changes: Statement[] = [];
  const assumed = { own: [] as Place[], shared: [] as Place[], unshared: [] as Place[] };
  const added: [Place, string, string][] = [];
  const removed: Place[] = [];

  for (const wish of wishes) {
    const { place, held } = wish;
    const { own = false, others = false, info: known = "" } = standings.get(place) ?? {};
    const info = wish.info ?? known;
    const updated = held && (own || others) && info !== known;
    if (held === own && !updated) continue;

    if (own) assumed.own.push(place);
    assumed[others ? "shared" : "unshared"].push(place);
    if (!held) removed.push(place);
    else if (!own) added.push([place, node, info]);

    if (updated) changes.push({ sql: "UPDATE presence_seats SET info = ? WHERE place = ?", parameters: [info, place] });
    if (updated || !others) drafts.push(draftOf(factOf(updated ? "update" : held ? "join" : "leave", place, info)));
  }

  if (added.length > 0) {
    const sql = `INSERT INTO presence_seats (place, node, info) VALUES ${slots(added.length, "(?, ?, ?)")}`;
    changes.push({ sql, parameters: added.flat() });
  }
  if (removed.length > 0) {
    const sql = `DELETE FROM presence_seats WHERE node = ? AND place IN (${slots(removed.length)})`;
    changes.push({ sql, parameters: [node, ...removed] });
  }

  const expect = (holder: "=" | "<>", places: Place[], count: number): Statement[] => {
    const sql = `SELECT 1 WHERE ? = (SELECT COUNT(DISTINCT place) FROM presence_seats
      WHERE node ${holder} ? AND place IN (${slots(places.length)}))`;
    return places.length > 0 ? [{ sql, parameters: [count, node, ...places], orElse: OUTDATED }] : [];
  };
  const guards = [
    ...expect("=", assumed.own, assumed.own.length),
    ...expect("<>", assumed.shared, assumed.shared.length),
    ...expect("<>", assumed.unshared, 0),
  ];
  return { drafts, statements: [...guards, ...changes] };
}
