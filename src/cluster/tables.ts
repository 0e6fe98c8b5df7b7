// What the nodes agree on, in SQL that both stores accept. No row holds a time, so no two clocks need to agree.
import type { Statement, Store } from "../log/store.js";
import type { NodeInfo } from "./cluster.js";

const schema = [
  [
    "CREATE TABLE cluster_nodes (id TEXT PRIMARY KEY, info TEXT NOT NULL, beat BIGINT NOT NULL)",
    "CREATE TABLE cluster_leases (name TEXT PRIMARY KEY, node TEXT NOT NULL, token TEXT NOT NULL)",
  ],
];

export interface NodeRow {
  readonly node: NodeInfo;
  /** Rises each time that the node renews its lease. */
  readonly beat: number;
}

export interface Holder {
  readonly node: string;
  /** New each time that the lease is taken, even by the same node. */
  readonly token: string;
}

export class ClusterTables {
  readonly #store: Pick<Store, "query" | "migrate">;

  constructor(store: Pick<Store, "query" | "migrate">) {
    this.#store = store;
  }

  create(): Promise<void> {
    return this.#store.migrate("cluster", schema);
  }

  async nodes(): Promise<NodeRow[]> {
    const rows = await this.#query("SELECT info, beat FROM cluster_nodes ORDER BY id");
    return rows.map(({ info, beat }) => ({ node: JSON.parse(info as string), beat: beat as number }));
  }

  async enrol(node: NodeInfo): Promise<void> {
    const sql = "INSERT INTO cluster_nodes (id, info, beat) VALUES (?, ?, 0) ON CONFLICT (id) DO NOTHING";
    await this.#query(sql, node.id, JSON.stringify(node));
  }

  /** False if the node has been evicted. */
  async renew(id: string): Promise<boolean> {
    return (await this.#query("UPDATE cluster_nodes SET beat = beat + 1 WHERE id = ? RETURNING id", id)).length > 0;
  }

  /** False if the node has renewed since it was seen, or someone else was quicker. */
  async evict({ node, beat }: NodeRow): Promise<boolean> {
    const sql = "DELETE FROM cluster_nodes WHERE id = ? AND beat = ? RETURNING id";
    return (await this.#query(sql, node.id, beat)).length > 0;
  }

  /** For a node that is known to have ended. Its leases are free from then on. */
  async remove(id: string): Promise<void> {
    await this.#query("DELETE FROM cluster_nodes WHERE id = ?", id);
  }

  /** For a store that no other process can be using. */
  async removeAll(): Promise<void> {
    await this.#query("DELETE FROM cluster_nodes");
  }

  /** The leases of living nodes, by name. */
  async holders(): Promise<Map<string, Holder>> {
    const rows = await this.#query(
      "SELECT name, node, token FROM cluster_leases WHERE node IN (SELECT id FROM cluster_nodes)",
    );
    return new Map(rows.map((row) => [row.name as string, { node: row.node as string, token: row.token as string }]));
  }

  /** False if another living node holds it. */
  async take(name: string, { node, token }: Holder): Promise<boolean> {
    const sql = `INSERT INTO cluster_leases (name, node, token) VALUES (?, ?, ?)
      ON CONFLICT (name) DO UPDATE SET node = excluded.node, token = excluded.token
      WHERE cluster_leases.node = excluded.node OR cluster_leases.node NOT IN (SELECT id FROM cluster_nodes)
      RETURNING name`;
    return (await this.#query(sql, name, node, token)).length > 0;
  }

  async release(name: string, token: string): Promise<void> {
    await this.#query("DELETE FROM cluster_leases WHERE name = ? AND token = ?", name, token);
  }

  /** An update, since that locks the row: a successor then starts after this append, and sees what it wrote. */
  guard(name: string, token: string): Statement {
    return {
      sql: "UPDATE cluster_leases SET token = token WHERE name = ? AND token = ? RETURNING name",
      parameters: [name, token],
      orElse: "Another node has taken over this work.",
    };
  }

  #query(sql: string, ...parameters: (string | number)[]) {
    return this.#store.query({ sql, parameters });
  }
}
