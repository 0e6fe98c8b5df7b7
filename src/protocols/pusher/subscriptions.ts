import { type Leaving, Seats } from "../../core/seats.js";
import { reportCacheMiss } from "../../sinks/webhooks/cache-miss.js";
import { publicError, type TidewireError } from "../../wire/errors.js";
import { checkChannel } from "../../wire/names.js";
import type { App } from "./app.js";
import { readCache } from "./cache.js";
import { isCached, isPresence } from "./channels.js";
import { type Admission, admit } from "./credentials.js";
import { encodeEvent } from "./events.js";
import { frame, refusalFrame, successFrame } from "./frames.js";
import type { PusherSession } from "./session.js";

/** How many refused channels are remembered, to be tried again after a sign-in. */
const MAX_AWAITING = 1000;

/** One connection's channels. Each has a tail, and may have a grant and a seat in presence. */
export class Subscriptions {
  readonly #app: App;
  readonly #client: PusherSession;
  readonly #byChannel = new Map<string, Admission>();
  readonly #seats: Seats;
  #awaitingUser: Set<string> | undefined;

  constructor(app: App, client: PusherSession) {
    this.#app = app;
    this.#client = client;
    this.#seats = new Seats(app.core.presence, client);
  }

  get(channel: string): Admission | undefined {
    return this.#byChannel.get(channel);
  }

  standsFor(user: string): boolean {
    return [...this.#byChannel.values()].some(({ member }) => member?.user === user);
  }

  /** Answers the client either way. Throws only if the server is at fault, since a client never asks twice. */
  async add(channel: string, data: Record<string, unknown>): Promise<void> {
    try {
      await this.#open(channel, this.#admit(channel, data));
    } catch (thrown) {
      if (publicError(thrown).code === "unavailable") throw thrown;
      this.refuse(channel, publicError(thrown));
    }
  }

  refuse(channel: string, error: TidewireError): void {
    this.#remove(channel, "deliberate");
    this.#client.link.send(refusalFrame(channel, error));
  }

  cancel(channel: string): void {
    this.#awaitingUser?.delete(channel);
    this.#remove(channel, "deliberate");
  }

  removeAll(how: Leaving): void {
    for (const channel of this.#byChannel.keys()) this.#remove(channel, how);
  }

  reviewSeats(): void {
    for (const [channel, { member }] of this.#byChannel) this.#seats.review(channel, member ?? this.#client.principal);
  }

  /** On connecting, pusher-js subscribes without waiting for its sign-in. What needed the user is made up for here. */
  async signedIn(): Promise<void> {
    const awaiting = this.#awaitingUser ?? [];
    this.#awaitingUser = undefined;
    for (const channel of awaiting) if (this.#client.open) await this.add(channel, {});
  }

  #admit(channel: string, data: Record<string, unknown>): Admission {
    const client = this.#client;
    const { access } = this.#app.core;
    let admission: Admission;
    try {
      checkChannel(channel);
      admission = admit(this.#app.config, client, channel, data);
    } catch (thrown) {
      throw access.refuse(client, "subscribe", channel.slice(0, 255), publicError(thrown));
    }
    this.#remove(channel, "dropped");
    client.checkRoom(this.#byChannel.size);
    if (admission.granted) this.#grant([...client.principal.subscribe, channel]);
    else this.#checkRules(channel);
    this.#byChannel.set(channel, admission);
    return admission;
  }

  #checkRules(channel: string): void {
    const client = this.#client;
    const { access } = this.#app.core;
    const { principal, refusal } = client;
    if (principal.user === undefined && (refusal || !access.policy.mayRead(principal, channel))) {
      this.#awaitingUser ??= new Set();
      if (this.#awaitingUser.size < MAX_AWAITING) this.#awaitingUser.add(channel);
      if (refusal) throw access.refuse(client, "subscribe", channel, refusal);
    }
    access.checkRead(client, channel);
  }

  async #open(channel: string, { member }: Admission): Promise<void> {
    const client = this.#client;
    const { core, census } = this.#app;
    // A user is also listed wherever a rule has presence, though Pusher's clients cannot see that list.
    await this.#seats.take(channel, member ?? client.principal);
    const cached = isCached(channel) ? await readCache(core, channel) : undefined;
    if (!client.open) return;

    // No await from here on: the list of members is current, and nothing live can overtake the cached event.
    const tail = core.hub.follow(client, [channel]);
    client.tails.set(channel, tail);
    client.link.send(successFrame(channel, isPresence(channel) ? core.presence.members(channel) : undefined));
    census.changed(channel);
    if (!cached) return;
    client.link.send((cached.entry && encodeEvent(cached.entry)) ?? frame("pusher:cache_miss", {}, channel));
    if (!cached.entry) reportCacheMiss(core, channel);
    tail.rewind(cached);
  }

  #remove(channel: string, how: Leaving): void {
    const client = this.#client;
    const subscription = this.#byChannel.get(channel);
    if (!subscription) return;
    this.#byChannel.delete(channel);
    client.tails.get(channel)?.close();
    client.tails.delete(channel);
    this.#seats.leave(channel, how);
    if (subscription.granted && client.open) this.#grant(client.principal.subscribe.filter((each) => each !== channel));
    this.#app.census.changed(channel);
  }

  #grant(subscribe: string[]): void {
    this.#client.principal = { ...this.#client.principal, subscribe };
  }
}
