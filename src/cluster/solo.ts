import { hostname } from "node:os";
import { version } from "../core/files.js";
import type { Logger } from "../observe/logger.js";
import { TidewireError } from "../wire/errors.js";
import { type Cluster, type Lease, type NodeInfo, newNodeId } from "./cluster.js";
import { keepRunning } from "./rerun.js";

export function describeThisNode(worker?: number): NodeInfo {
  return { id: newNodeId(), host: hostname(), pid: process.pid, version, startedAt: Date.now(), worker };
}

/** The cluster of a process that has its log to itself. */
export class Solo implements Cluster {
  readonly node = describeThisNode();
  readonly #logger: Logger;
  readonly #handlers = new Map<string, (question: never) => unknown>();
  readonly #stops = new Set<() => Promise<void>>();

  constructor(logger: Logger) {
    this.#logger = logger;
  }

  async nodes(): Promise<NodeInfo[]> {
    return [this.node];
  }

  onRejoin(): void {}

  handle<Question>(kind: string, handler: (question: Question) => unknown): void {
    this.#handlers.set(kind, handler);
  }

  async ask<Answer>(node: string, kind: string, question?: unknown): Promise<Answer> {
    const handler = node === this.node.id ? this.#handlers.get(kind) : undefined;
    if (!handler) throw new TidewireError("unavailable", `Node ${node} does not answer.`);
    return (await handler(question as never)) as Answer;
  }

  async askAll<Answer>(kind: string, question?: unknown): Promise<{ node: string; answer: Answer }[]> {
    const node = this.node.id;
    return this.ask<Answer>(node, kind, question).then(
      (answer) => [{ node, answer }],
      () => [],
    );
  }

  async forward(): Promise<boolean> {
    return false;
  }

  async forwardUpgrade(): Promise<boolean> {
    return false;
  }

  lead(name: string, work: (lease: Lease) => Promise<void>): () => Promise<void> {
    const ending = new AbortController();
    const running = keepRunning(name, work, { signal: ending.signal, guard: [] }, this.#logger);
    const stop = () => {
      this.#stops.delete(stop);
      ending.abort();
      return running;
    };
    this.#stops.add(stop);
    return stop;
  }

  async close(): Promise<void> {
    await Promise.all([...this.#stops].map((stop) => stop()));
  }
}
