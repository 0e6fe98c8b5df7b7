import type { Cluster } from "../cluster/cluster.js";
import { draftOf } from "./facts.js";
import { BATCH_SIZE, type Ledger } from "./ledger.js";

/** However long the grace, a dead node's members are gone this soon after its lease. */
const LONGEST_WAIT_MS = 4000;

/**
 * Writes the leaves of nodes that are gone. Every node runs one, so that none has to wait for a leader to be
 * replaced; the ledger's guards let only one of them log each leave.
 */
export class Sweeper {
  readonly #cluster: Cluster;
  readonly #ledger: Ledger;
  /** A gone node's clients get this long to turn up on another. */
  readonly #waitMs: number;
  #goneSince = new Map<string, number>();

  constructor(cluster: Cluster, ledger: Ledger, graceMs: number) {
    this.#cluster = cluster;
    this.#ledger = ledger;
    this.#waitMs = Math.min(graceMs, LONGEST_WAIT_MS);
  }

  /** A node that starts alone does not wait: whoever the ledger lists is a ghost of the last run. */
  async sweepIfAlone(signal: AbortSignal): Promise<void> {
    if ((await this.#cluster.nodes()).length > 1) return;
    for (const node of await this.#gone()) await this.#evict(node, signal);
  }

  async sweep(signal: AbortSignal): Promise<void> {
    const known = this.#goneSince;
    // If the store cannot be asked, the wait starts over: no node could renew its lease meanwhile.
    this.#goneSince = new Map();
    const gone = await this.#gone();
    const now = performance.now();
    this.#goneSince = new Map(gone.map((node) => [node, known.get(node) ?? now]));
    for (const [node, since] of this.#goneSince) if (now - since >= this.#waitMs) await this.#evict(node, signal);
  }

  async #gone(): Promise<string[]> {
    // In this order, so that a node which starts between the two questions is not taken for dead.
    const others = (await this.#ledger.holders()).filter((node) => node !== this.#cluster.node.id);
    const living = others.length > 0 ? await this.#cluster.nodes() : [];
    return others.filter((node) => !living.some(({ id }) => id === node));
  }

  async #evict(node: string, signal: AbortSignal): Promise<void> {
    // A node that was only paused may be back already. This entry tells it to take its places again.
    const notice = draftOf({ op: "swept", node });
    while (!signal.aborted) {
      const [places, living] = await Promise.all([this.#ledger.placesOf(node, BATCH_SIZE), this.#cluster.nodes()]);
      if (places.length === 0 || living.some(({ id }) => id === node)) return;
      const wishes = places.map((place) => ({ place, held: false }));
      await this.#ledger.grant(node, wishes, [notice]);
    }
  }
}
