import type { ErrorBody } from "../wire/errors.js";

export interface TraceEvent {
  readonly type: "connect" | "disconnect" | "subscribe" | "unsubscribe" | "publish" | "refusal";
  readonly connection?: string | undefined;
  readonly user?: string | undefined;
  readonly channel?: string | undefined;
  /** The protocol of a connect, the reason of a disconnect, the event of a publish, or what was refused. */
  readonly detail?: string | undefined;
  readonly error?: ErrorBody | undefined;
}

/** The caller id of a tail that only reads on the server's behalf, and so occupies no channel. */
export const UNCOUNTED = "server";

type Watcher = (event: TraceEvent) => void;

/** What the server does, as it does it. Write `trace.emit?.({…})`: while nobody watches, the event is never built. */
export class Trace {
  emit: Watcher | undefined;
  readonly #watchers = new Set<Watcher>();

  watch(watcher: Watcher): () => void {
    this.#watchers.add(watcher);
    this.emit ??= (event) => {
      for (const each of this.#watchers) each(event);
    };
    return () => {
      this.#watchers.delete(watcher);
      if (this.#watchers.size === 0) this.emit = undefined;
    };
  }
}
