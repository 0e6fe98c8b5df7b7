import { randomUUID } from "node:crypto";
import type { Core } from "../core/core.js";
import type { TraceEvent } from "../observe/trace.js";
import { mentions, type Question, question, sum } from "./common.js";
import { FEED_PREFIX, type TraceBatch, type TracedEvent, type TraceFilter, type TraceType } from "./feed-names.js";
import type { Feed } from "./feeds.js";

const COLLECT_MS = 250;
/** For each type, node and collection, so that a flood of publishes cannot hide one refusal. */
const MAX_EVENTS = 50;
/** Ends a watch whose collector died without a word. */
const ABANDONED_MS = 10_000;

/** Holds the events of this node that pass one filter, until they are collected. */
class Watch {
  readonly stop: () => void;
  readonly #node: string;
  readonly #types: readonly TraceType[];
  readonly #search: string;
  readonly #expiry: NodeJS.Timeout;
  readonly #counts = new Map<TraceType, number>();
  #events: TracedEvent[] = [];

  constructor({ trace, cluster }: Core, { types, search }: TraceFilter, abandon: () => void) {
    this.#node = cluster.node.id;
    this.#types = types;
    this.#search = search.toLowerCase();
    this.#expiry = setTimeout(abandon, ABANDONED_MS).unref();
    const unwatch = trace.watch((event) => this.#note(event));
    this.stop = () => {
      clearTimeout(this.#expiry);
      unwatch();
    };
  }

  collect(): TraceBatch {
    const events = this.#events;
    const skipped = sum(this.#counts.values(), (count) => count) - events.length;
    this.#events = [];
    this.#counts.clear();
    this.#expiry.refresh();
    return { events, skipped };
  }

  #note(event: TraceEvent): void {
    const { type, connection, user, channel, detail, error } = event;
    if (!this.#types.includes(type) || (type !== "refusal" && channel?.startsWith(FEED_PREFIX))) return;
    if (!mentions(this.#search, channel, user, connection, detail, error?.message)) return;
    const count = (this.#counts.get(type) ?? 0) + 1;
    this.#counts.set(type, count);
    if (count <= MAX_EVENTS) this.#events.push({ ...event, time: Date.now(), node: this.#node });
  }
}

/** The debugger's feed. The node that has the subscriber collects from all, and that keeps their watches alive. */
export class Tracer {
  readonly #watches = new Map<string, Watch>();
  readonly #collect: Question<{ id: string; filter: TraceFilter }, TraceBatch>;
  readonly #end: Question<string, null>;

  constructor(core: Core) {
    this.#collect = question(core, "trace", ({ id, filter }) => {
      const watch = this.#watches.get(id) ?? new Watch(core, filter, () => this.#stop(id));
      this.#watches.set(id, watch);
      return watch.collect();
    });
    this.#end = question(core, "untrace", (id) => {
      this.#stop(id);
      return null;
    });
  }

  /** Its first message says that every node is now watching, and may be empty. */
  feed(filter: TraceFilter): Feed {
    const id = randomUUID();
    let reads = 0;
    return {
      interval: COLLECT_MS,
      read: async (): Promise<TraceBatch | undefined> => {
        const batches = (await this.#collect.askAll({ id, filter })).map(({ answer }) => answer);
        const events = batches.flatMap((batch) => batch.events).sort((a, b) => a.time - b.time);
        if (reads++ > 0 && events.length === 0) return undefined;
        return { events, skipped: sum(batches, (batch) => batch.skipped) };
      },
      close: () => void this.#end.askAll(id).catch(() => {}),
    };
  }

  close(): void {
    for (const id of this.#watches.keys()) this.#stop(id);
  }

  #stop(id: string): void {
    this.#watches.get(id)?.stop();
    this.#watches.delete(id);
  }
}
