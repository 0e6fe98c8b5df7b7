import { setTimeout as sleep } from "node:timers/promises";
import type { Core } from "../core/core.js";
import { nextStamp, toEntry } from "../log/entries.js";

export interface Feed {
  /** Milliseconds between reads. */
  readonly interval: number;
  /** The next payload, or undefined if there is no news. */
  read(): Promise<object | undefined>;
  close?(): void;
}

/**
 * Runs each feed while it has a subscriber on this node, and no longer. Its messages go straight to those subscribers,
 * not through the log: so they do not skew what they measure, and still arrive when the store is down.
 */
export class Feeds {
  readonly #core: Core;
  readonly #running = new Set<string>();
  readonly #closing = new AbortController();

  /** `open` gives the feed that a name stands for, if any. */
  constructor(core: Core, open: (name: string) => Feed | undefined) {
    this.#core = core;
    core.hub.demandListeners.push((name) => {
      const feed = this.#running.has(name) ? undefined : open(name);
      if (feed) void this.#run(name, feed);
    });
  }

  close(): void {
    this.#closing.abort();
  }

  async #run(name: string, feed: Feed): Promise<void> {
    const { hub, logger } = this.#core;
    const { signal } = this.#closing;
    this.#running.add(name);
    while (!signal.aborted && [...hub.subscribersOf(name)].length > 0) {
      try {
        const payload = await feed.read();
        if (payload) this.#deliver(name, payload);
      } catch (error) {
        logger.debug({ err: error, channel: name }, "A feed could not be read");
      }
      await sleep(feed.interval, undefined, { ref: false });
    }
    this.#running.delete(name);
    feed.close?.();
  }

  #deliver(channel: string, payload: object): void {
    const { hub, log } = this.#core;
    const entry = toEntry({ channel, data: JSON.stringify(payload) }, hub.position, 0, nextStamp(log.head.stamp));
    for (const { sink } of [...hub.subscribersOf(channel)]) {
      const encoded = sink.congested ? undefined : sink.encoder(entry, undefined);
      if (encoded !== undefined) sink.deliver({ entry, match: undefined, encoded });
    }
  }
}
