// How many subscribers channels have, in every protocol and on every node.
import type { Core } from "../../core/core.js";
import { isPattern, isReserved } from "../../wire/names.js";
import { addresseeOf, isPresence } from "./channels.js";

const COUNT = "pusher.count";
const ANNOUNCE = "pusher.announce-counts";
/** A crowd that arrives together is announced once. */
const GATHER_MS = 500;

/** Some channels, or all the occupied ones that start with a prefix. */
type Question = { readonly channels: readonly string[] } | { readonly prefix: string };

type Counts = [channel: string, subscribers: number][];

export class Census {
  readonly #core: Core;
  readonly #changed = new Set<string>();
  #timer: NodeJS.Timeout | undefined;

  /** `announce` tells this node's subscribers a channel's new count. */
  constructor(core: Core, announce: (channel: string, count: number) => void) {
    this.#core = core;
    core.cluster.handle(COUNT, (question: Question) => this.#countHere(question));
    core.cluster.handle(ANNOUNCE, (counts: Counts) => {
      for (const [channel, count] of counts) announce(channel, count);
    });
  }

  /** Channels with no subscriber are left out. */
  async count(question: Question): Promise<Map<string, number>> {
    const totals = new Map<string, number>();
    for (const { answer } of await this.#core.cluster.askAll<Counts>(COUNT, question)) {
      for (const [channel, count] of answer) totals.set(channel, (totals.get(channel) ?? 0) + count);
    }
    return totals;
  }

  /** Has the channel's count announced soon, if the application wants that. */
  changed(channel: string): void {
    if (!this.#core.config.protocols.pusher?.subscriptionCount || isPresence(channel) || !isListed(channel)) return;
    this.#changed.add(channel);
    this.#timer ??= setTimeout(() => this.#announce(), GATHER_MS).unref();
  }

  async #announce(): Promise<void> {
    const { cluster, logger } = this.#core;
    const channels = [...this.#changed];
    this.#changed.clear();
    this.#timer = undefined;
    try {
      await cluster.askAll(ANNOUNCE, [...(await this.count({ channels }))]);
    } catch (error) {
      logger.debug({ err: error }, "Subscription counts could not be announced");
    }
  }

  #countHere(question: Question): Counts {
    const { hub } = this.#core;
    const channels =
      "channels" in question
        ? new Set(question.channels)
        : [...hub.subscriberCounts().keys()].filter((name) => name.startsWith(question.prefix) && isListed(name));
    const counts: Counts = [];
    for (const channel of channels) {
      // The tails of webhooks and polls belong to no connection.
      const count = [...hub.subscribersOf(channel)].filter(({ sink }) => sink.id !== undefined).length;
      if (count > 0) counts.push([channel, count]);
    }
    return counts;
  }
}

const isListed = (name: string) => !isPattern(name) && !isReserved(name) && addresseeOf(name) === undefined;
