import { REVOCATIONS_CHANNEL } from "../../access/revocations.js";
import type { Core } from "../../core/core.js";
import { endings } from "../../core/endings.js";
import type { PresenceEvent } from "../../core/presence.js";
import { Census } from "./census.js";
import { isPresence } from "./channels.js";
import type { PusherConfig } from "./config.js";
import { frame, memberFrame } from "./frames.js";
import { PusherSession } from "./session.js";
import { Watchlists } from "./watchlists.js";

const TERMINATE = "pusher.terminate";

/** This node's share of the Pusher application: what concerns more than one of its connections. */
export class App {
  readonly core: Core;
  readonly config: PusherConfig;
  readonly census: Census;
  readonly watchlists: Watchlists;
  readonly stop: () => void;

  constructor(core: Core, config: PusherConfig) {
    this.core = core;
    this.config = config;
    this.watchlists = new Watchlists(core);
    this.census = new Census(core, (channel, count) => {
      this.#broadcast(channel, frame("pusher_internal:subscription_count", { subscription_count: count }, channel));
    });
    this.stop = core.presence.watch((event) => this.#hear(event));
    core.cluster.handle(TERMINATE, (user: string) => {
      for (const each of core.connections.ofUser(user)) if (each instanceof PusherSession) each.end(endings.dismissed);
    });
    core.hub.observe(REVOCATIONS_CHANNEL, (entry) => this.#dismissMember(JSON.parse(entry.data).user));
  }

  /** Closes the connections that are signed in as `user`, on every node. */
  async terminate(user: string): Promise<void> {
    await this.core.cluster.askAll(TERMINATE, user);
  }

  #hear(event: PresenceEvent): void {
    this.watchlists.hear(event);
    if (event.type !== "update" && isPresence(event.channel)) this.#broadcast(event.channel, memberFrame(event));
  }

  #broadcast(channel: string, text: string): void {
    const share = {};
    for (const { sink } of this.core.hub.subscribersOf(channel))
      if (sink instanceof PusherSession) sink.notify(text, share);
  }

  /** Revocation finds those who signed in. This finds those whom only a presence channel's signature names. */
  #dismissMember(user: string): void {
    for (const each of this.core.connections.all()) {
      if (each instanceof PusherSession && each.subscriptions.standsFor(user)) each.end(endings.revoked);
    }
  }
}
