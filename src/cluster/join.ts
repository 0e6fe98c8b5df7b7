// The cluster of processes that share a log. They agree through the store and talk over the bus, and need no other link.
import type { ServerResponse } from "node:http";
import type { Duplex } from "node:stream";
import { setTimeout as sleep } from "node:timers/promises";
import type { Config } from "../config/schema.js";
import { loadSecrets } from "../config/secrets.js";
import type { Arrival, Router } from "../http/router.js";
import type { Log } from "../log/log.js";
import type { Logger } from "../observe/logger.js";
import type { Bus } from "./bus.js";
import { type Cluster, type Forwarded, type Lease, type NodeInfo, nodeOf } from "./cluster.js";
import { forwardRequest, forwardUpgrade, receiveForwarded } from "./forwarding.js";
import { Leadership } from "./leadership.js";
import { Mail } from "./mail.js";
import { Membership } from "./membership.js";
import { noAnswer, Questions } from "./questions.js";
import { Seal } from "./seal.js";
import { describeThisNode } from "./solo.js";
import { ClusterTables } from "./tables.js";
import { Tunnels } from "./tunnels.js";

const ASK_MS = 5000;
const ASK_ALL_MS = 2000;
/** How long the store is waited for, where the node can do without its answer. */
const STORE_PATIENCE_MS = 1000;

export interface JoinOptions {
  readonly log: Log;
  /** Stays open when the cluster closes. */
  readonly bus: Bus;
  readonly config: Config;
  readonly logger: Logger;
  readonly worker?: number | undefined;
}

export function joinCluster(options: JoinOptions): Promise<Cluster> {
  return new Networked(options).join();
}

const briefly = <Value>(task: Promise<Value>) =>
  Promise.race([task, sleep(STORE_PATIENCE_MS, undefined, { ref: false })]);

class Networked implements Cluster {
  readonly node: NodeInfo;
  readonly #tables: ClusterTables;
  readonly #mail: Mail;
  readonly #membership: Membership;
  readonly #leadership: Leadership;
  readonly #questions: Questions;
  readonly #tunnels: Tunnels<Arrival>;
  readonly #rejoinListeners: (() => void)[] = [];

  constructor({ log, bus, config, logger, worker }: JoinOptions) {
    this.node = describeThisNode(worker);
    const { id } = this.node;
    this.#tables = new ClusterTables(log.store);
    this.#mail = new Mail(id, bus, new Seal(loadSecrets(config).secret, config.namespace), logger);
    this.#questions = new Questions(id, this.#mail, logger);
    this.#tunnels = new Tunnels(id, this.#mail);
    this.#leadership = new Leadership(id, this.#tables, logger);
    this.#membership = new Membership(this.node, this.#tables, config.cluster.lease, logger, {
      renewed: () => this.#leadership.resume(),
      doubted: () => this.#leadership.suspend(),
      rejoined: () => {
        for (const listener of this.#rejoinListeners) listener();
      },
      departed: (node) => this.#abandon(node),
    });
    this.#mail.on("goodbye", (from) => {
      this.#abandon(from);
      void this.#membership.refresh();
      this.#leadership.review();
    });
  }

  async join(): Promise<this> {
    await this.#tables.create();
    // Listen first: others may write as soon as they see this node's row.
    await this.#mail.listen();
    await this.#membership.join();
    return this;
  }

  nodes(): Promise<NodeInfo[]> {
    return this.#membership.nodes();
  }

  onRejoin(listener: () => void): void {
    this.#rejoinListeners.push(listener);
  }

  handle<Question>(kind: string, handler: (question: Question) => unknown): void {
    this.#questions.handle(kind, handler);
  }

  async ask<Answer>(node: string, kind: string, question?: unknown, timeout = ASK_MS): Promise<Answer> {
    if (node !== this.node.id && !(await this.#isPeer(node))) throw noAnswer(node);
    return this.#questions.ask(node, kind, question, timeout);
  }

  async askAll<Answer>(kind: string, question?: unknown): Promise<{ node: string; answer: Answer }[]> {
    await briefly(this.#membership.refresh());
    const asked = [this.node.id, ...this.#membership.peers].sort().map(async (node) => {
      return { node, answer: await this.#questions.ask<Answer>(node, kind, question, ASK_ALL_MS) };
    });
    return (await Promise.allSettled(asked)).flatMap((result) => (result.status === "fulfilled" ? [result.value] : []));
  }

  async forward(sessionId: string, visit: Forwarded, response: ServerResponse): Promise<boolean> {
    const node = nodeOf(sessionId);
    if (!(await this.#isPeer(node))) return false;
    await forwardRequest(this.#tunnels, node, visit, response);
    return true;
  }

  async forwardUpgrade(sessionId: string, visit: Forwarded & { socket: Duplex; head: Buffer }): Promise<boolean> {
    const node = nodeOf(sessionId);
    if (!(await this.#isPeer(node))) return false;
    forwardUpgrade(this.#tunnels, node, visit);
    return true;
  }

  serve(router: Router): void {
    receiveForwarded(this.#tunnels, router);
  }

  lead(name: string, work: (lease: Lease) => Promise<void>): () => Promise<void> {
    return this.#leadership.lead(name, work);
  }

  async close(): Promise<void> {
    await this.#leadership.close();
    // If the store is away the row stays, and the others evict it in time.
    await briefly(this.#membership.leave().catch(() => {}));
    this.#tunnels.close();
    this.#questions.abandon();
    for (const peer of this.#membership.peers) this.#mail.send(peer, "goodbye");
    this.#mail.flush();
  }

  async #isPeer(node: string): Promise<boolean> {
    return node !== this.node.id && (await this.#membership.isLiving(node));
  }

  #abandon(node: string): void {
    this.#questions.abandon(node);
    this.#tunnels.abandon(node);
  }
}
