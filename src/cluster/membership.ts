// Who is in the cluster. Each node counts up in its own row, and evicts those whose count it sees stand still.
import type { Logger } from "../observe/logger.js";
import { isNodeId, type NodeInfo } from "./cluster.js";
import type { ClusterTables, NodeRow } from "./tables.js";

const BEATS_PER_LEASE = 10;
/** A node that cannot renew stops its work this far into its lease, before another can start it. */
const SAFE_SHARE = 0.8;

export interface MembershipListener {
  /** The lease is good for a while yet. */
  renewed(): void;
  /** It may have lapsed. */
  doubted(): void;
  /** It had lapsed, and is held again. */
  rejoined(): void;
  departed(node: string): void;
}

interface Sighting {
  readonly beat: number;
  /** For how many milliseconds this node has watched that beat stand still. */
  readonly silence: number;
}

export class Membership {
  readonly #node: NodeInfo;
  readonly #tables: ClusterTables;
  readonly #lease: number;
  readonly #logger: Logger;
  readonly #listener: MembershipListener;
  #known = new Set<string>();
  #sightings = new Map<string, Sighting>();
  #lastWatched = 0;
  #lapsed = false;
  #beating: Promise<void> | undefined;
  #lookingUp: Promise<unknown> | undefined;
  #pulse: NodeJS.Timeout | undefined;
  #fence: NodeJS.Timeout | undefined;

  constructor(node: NodeInfo, tables: ClusterTables, lease: number, logger: Logger, listener: MembershipListener) {
    this.#node = node;
    this.#tables = tables;
    this.#lease = lease;
    this.#logger = logger;
    this.#listener = listener;
  }

  /** The ids of the other nodes, as last seen. */
  get peers(): string[] {
    return [...this.#known].filter((id) => id !== this.#node.id);
  }

  async join(): Promise<void> {
    await this.#tables.enrol(this.#node);
    await this.#beat();
    this.#pulse = setInterval(() => {
      this.#beating ??= this.#beat().finally(() => {
        this.#beating = undefined;
      });
    }, this.#lease / BEATS_PER_LEASE).unref();
  }

  async nodes(): Promise<NodeInfo[]> {
    const nodes = (await this.#read()).map(({ node }) => node);
    return nodes.some(({ id }) => id === this.#node.id) ? nodes : [...nodes, this.#node];
  }

  /** Clients choose the ids that are asked about, so lookups of unknown ones share one query. */
  async isLiving(id: string): Promise<boolean> {
    if (this.#known.has(id)) return true;
    if (!isNodeId(id)) return false;
    await this.refresh();
    return this.#known.has(id);
  }

  /** Brings `peers` up to date, if the store can be reached. */
  async refresh(): Promise<void> {
    this.#lookingUp ??= this.#read()
      .catch(() => {})
      .finally(() => {
        this.#lookingUp = undefined;
      });
    await this.#lookingUp;
  }

  async leave(): Promise<void> {
    clearInterval(this.#pulse);
    // A beat that is under way would take the missing row for an eviction, and enrol again.
    await this.#beating;
    clearTimeout(this.#fence);
    await this.#tables.remove(this.#node.id);
  }

  async #read(): Promise<NodeRow[]> {
    const before = this.#known;
    const rows = await this.#tables.nodes();
    this.#known = new Set(rows.map(({ node }) => node.id));
    for (const id of before) if (!this.#known.has(id)) this.#listener.departed(id);
    return rows;
  }

  async #beat(): Promise<void> {
    try {
      await this.#renew();
      await this.#watch();
      this.#listener.renewed();
    } catch (error) {
      // The others could not renew either, most likely. Each gets a whole lease once the store is back.
      this.#sightings.clear();
      this.#logger.debug({ err: error }, "This node could not renew its lease");
    }
  }

  async #renew(): Promise<void> {
    const began = performance.now();
    if (!(await this.#tables.renew(this.#node.id))) {
      this.#lapsed = true;
      this.#listener.doubted();
      await this.#tables.enrol(this.#node);
    }
    clearTimeout(this.#fence);
    const safeFor = Math.max(0, began + this.#lease * SAFE_SHARE - performance.now());
    this.#fence = setTimeout(() => this.#listener.doubted(), safeFor).unref();
    if (!this.#lapsed) return;
    this.#lapsed = false;
    this.#logger.warn("This node's lease had lapsed, and it has joined the cluster again");
    this.#listener.rejoined();
  }

  async #watch(): Promise<void> {
    const rows = await this.#read();
    const now = performance.now();
    // Time for which this node was itself stalled says nothing about the others.
    const watched = Math.min(now - this.#lastWatched, (2 * this.#lease) / BEATS_PER_LEASE);
    this.#lastWatched = now;

    const earlier = this.#sightings;
    this.#sightings = new Map();
    for (const row of rows) {
      const { id, host, pid } = row.node;
      const last = earlier.get(id);
      const silence = last?.beat === row.beat ? last.silence + watched : 0;
      if (silence < this.#lease) this.#sightings.set(id, { beat: row.beat, silence });
      else if (await this.#tables.evict(row)) this.#logger.warn({ node: { id, host, pid } }, "Evicted a silent node");
    }
  }
}
