// Work that runs on one node at a time. A named lease is held for as long as its node's own lease is.
import { randomUUID } from "node:crypto";
import type { Logger } from "../observe/logger.js";
import type { Lease } from "./cluster.js";
import { keepRunning } from "./rerun.js";
import type { ClusterTables } from "./tables.js";

interface Term {
  readonly token: string;
  readonly ending: AbortController;
  readonly finished: Promise<void>;
}

interface Job {
  readonly name: string;
  readonly work: (lease: Lease) => Promise<void>;
  /** From taking the lease until the work has returned. */
  term?: Term | undefined;
}

export class Leadership {
  readonly #node: string;
  readonly #tables: ClusterTables;
  readonly #logger: Logger;
  readonly #jobs = new Set<Job>();
  /** Whether this node's own lease is known to be good. */
  #inGoodStanding = false;
  #reviewing: Promise<void> | undefined;
  #reviewAgain = false;

  constructor(node: string, tables: ClusterTables, logger: Logger) {
    this.#node = node;
    this.#tables = tables;
    this.#logger = logger;
  }

  lead(name: string, work: Job["work"]): () => Promise<void> {
    const job: Job = { name, work };
    this.#jobs.add(job);
    this.review();
    return () => this.#resign(job);
  }

  resume(): void {
    this.#inGoodStanding = true;
    this.review();
  }

  /** Ends all work until `resume`. */
  suspend(): void {
    this.#inGoodStanding = false;
    for (const { term } of this.#jobs) term?.ending.abort();
  }

  /** Takes the leases that are free, and gives up those that have passed on. */
  review(): void {
    this.#reviewAgain = true;
    if (this.#inGoodStanding && this.#jobs.size > 0) this.#reviewing ??= this.#keepReviewing();
  }

  async close(): Promise<void> {
    await Promise.all([...this.#jobs].map((job) => this.#resign(job)));
  }

  async #keepReviewing(): Promise<void> {
    while (this.#reviewAgain) {
      this.#reviewAgain = false;
      await this.#reviewOnce().catch((error) => this.#logger.debug({ err: error }, "Leases could not be checked"));
    }
    this.#reviewing = undefined;
  }

  async #reviewOnce(): Promise<void> {
    const holders = await this.#tables.holders();
    for (const job of this.#jobs) {
      const holder = holders.get(job.name);
      if (job.term) {
        if (holder?.token !== job.term.token) job.term.ending.abort();
      } else if ((!holder || holder.node === this.#node) && !this.#isRunning(job.name)) {
        await this.#take(job);
      }
    }
  }

  #isRunning(name: string): boolean {
    return [...this.#jobs].some((job) => job.name === name && job.term);
  }

  async #take(job: Job): Promise<void> {
    const { name, work } = job;
    const token = randomUUID();
    if (!this.#inGoodStanding || !(await this.#tables.take(name, { node: this.#node, token }))) return;
    if (!this.#inGoodStanding || !this.#jobs.has(job)) return this.#tables.release(name, token);

    const ending = new AbortController();
    const lease = { signal: ending.signal, guard: [this.#tables.guard(name, token)] };
    const finished = keepRunning(name, work, lease, this.#logger).then(() => {
      job.term = undefined;
    });
    job.term = { token, ending, finished };
  }

  async #resign(job: Job): Promise<void> {
    this.#jobs.delete(job);
    const { term } = job;
    if (!term) return;
    term.ending.abort();
    await term.finished;
    // Not awaited, so that a store that is away does not hold up a shutdown: the lease ends with the node's anyway.
    this.#tables.release(job.name, term.token).catch(() => {});
  }
}
