import { inLogOrder } from "../log/retention.js";
import type { Entry, Removal, Slice } from "../log/store.js";
import { isPattern, isReserved, matches } from "../wire/names.js";
import type { Audience } from "./audiences.js";
import type { Hub } from "./hub.js";
import type { Delivery, Sink, Start } from "./sink.js";

const PAGE = { limit: 1000, maxBytes: 512 * 1024 };
/** Live messages held during one read. Past this they are dropped, and read from the log like the rest. */
const MAX_HELD = 10_000;
const RETRY_MS = 500;

/** What a tail that is behind has to remember. */
interface Backlog {
  /** It has delivered everything up to here. */
  position: number;
  /** Audiences that it joined while behind, and the position at which each starts. */
  readonly startsAt: Map<Audience<Tail>, number>;
  /** Channels whose last news was a gap, which need no second one. */
  readonly gapped: Set<string>;
  /** Until its first read: removals up to here are older than the subscription, which asked only for what is kept. */
  goneThrough: number;
  /** What arrived live since the current read began. */
  held: Delivery<unknown>[] | undefined;
  reading: boolean;
}

/**
 * A set of names, a position, and somewhere to write. It is either live, fed by the hub, or behind, reading the log
 * as fast as its sink drains. Either way the sink gets each message once, in log order, or a gap.
 */
export class Tail {
  readonly sink: Sink;
  readonly #hub: Hub;
  readonly #names = new Map<string, Audience<Tail>[]>();
  #backlog: Backlog | undefined;
  /** The hub's count of the last entry offered, so that one which several names match goes out once. */
  #lastTurn = -1;

  constructor(hub: Hub, sink: Sink) {
    this.#hub = hub;
    this.sink = sink;
  }

  get names(): IterableIterator<string> {
    return this.#names.keys();
  }

  get size(): number {
    return this.#names.size;
  }

  get live(): boolean {
    return this.#backlog === undefined;
  }

  /** It has delivered everything up to here. */
  get position(): number {
    return this.#backlog?.position ?? this.#hub.position;
  }

  has(name: string): boolean {
    return this.#names.has(name);
  }

  /** Adds a name or pattern, from this moment on. Throws if it is not valid, or not allowed. */
  add(name: string): void {
    const scope = this.#hub.access.checkRead(this.sink, name);
    if (this.#names.has(name)) return;
    this.#names.set(
      name,
      scope.map((key) => this.#join(name, key)),
    );
    this.#trace("subscribe", name);
    if (isReserved(name)) for (const listener of this.#hub.demandListeners) listener(name);
  }

  remove(name: string): void {
    const audiences = this.#names.get(name);
    if (!audiences) return;
    this.#names.delete(name);
    for (const audience of audiences) this.#leave(audience);
    this.#trace("unsubscribe", name);
  }

  /** Takes a new tail back to `start`. Call it in the same turn as adding its names, once any reply has been sent. */
  rewind({ position, gap, fresh }: Start): void {
    if (gap) {
      for (const name of this.#names.keys()) {
        this.sink.gap({ channel: name, match: isPattern(name) ? name : undefined, reason: gap, position });
      }
    }
    if (position >= this.#hub.position) return;
    this.#fallBehind(position, fresh ? this.#hub.position : 0);
    this.resume();
  }

  /** Goes on catching up, if it is behind. */
  resume(): void {
    const backlog = this.#backlog;
    if (backlog && !backlog.reading) void this.#catchUp(backlog);
  }

  /** Judges its names again, after the sink's principal or the rules have changed. */
  reauthorize(): void {
    const { access } = this.#hub;
    for (const [name, audiences] of this.#names) {
      const scope = access.policy.scope(this.sink.principal, name);
      if (!scope) {
        this.remove(name);
        this.sink.denied(name, access.denial(this.sink.principal, "subscribe", name));
        continue;
      }
      const wanted = new Set(scope);
      const kept: Audience<Tail>[] = [];
      for (const audience of audiences) {
        // A wider key may be taking over from here on, while the old one still has messages to replay.
        if (wanted.delete(audience.key) || this.#backlog) kept.push(audience);
        else this.#leave(audience);
      }
      this.#names.set(name, [...kept, ...[...wanted].map((key) => this.#join(name, key))]);
    }
  }

  close(): void {
    for (const name of this.#names.keys()) this.remove(name);
    this.#backlog = undefined;
  }

  /** The hub's way in, once for each recipient of each message. */
  offer(delivery: Delivery<unknown>, turn: number): void {
    if (this.#lastTurn === turn || !this.#allows(delivery.match, delivery.entry.channel)) return;
    this.#lastTurn = turn;
    const backlog = this.#backlog;
    if (backlog) {
      if (backlog.held && backlog.held.push(delivery) > MAX_HELD) backlog.held = undefined;
    } else if (this.sink.congested) {
      this.#fallBehind(positionBefore(delivery.entry));
    } else {
      this.sink.deliver(delivery);
    }
  }

  /** The name through which the sink hears `channel` now, if it does. The channel's own name comes first. */
  hears(channel: string): string | undefined {
    if (this.#names.has(channel)) return channel;
    for (const name of this.#names.keys()) if (matches(name, channel) && this.#allows(name, channel)) return name;
    return undefined;
  }

  /** A plain name was judged when it was added, and is again on every change. A pattern is judged for each message. */
  #allows(match: string | undefined, channel: string): boolean {
    return match === undefined || this.#hub.access.policy.mayRead(this.sink.principal, channel);
  }

  #join(name: string, key: string): Audience<Tail> {
    const audience = this.#hub.audiences.join(this, key, isPattern(name) ? name : undefined, this.sink.encoder);
    this.#backlog?.startsAt.set(audience, this.#hub.position);
    return audience;
  }

  #leave(audience: Audience<Tail>): void {
    this.#hub.audiences.leave(this, audience);
    this.#backlog?.startsAt.delete(audience);
  }

  #fallBehind(position: number, goneThrough = 0): void {
    this.#backlog = { position, goneThrough, startsAt: new Map(), gapped: new Set(), held: undefined, reading: false };
  }

  async #catchUp(backlog: Backlog): Promise<void> {
    const mayRead = () => this.#backlog === backlog && !this.sink.congested;
    const takeTurn = async () => {
      // Waiting for a turn to read takes time, in which the sink may have filled or closed.
      if (mayRead()) await this.#readPage(backlog);
      // Or reads that the store answers back to back would keep the event loop from every socket.
      await new Promise(setImmediate);
    };
    backlog.reading = true;
    try {
      while (mayRead()) await this.#hub.replays(takeTurn);
    } catch (error) {
      this.#hub.logger.debug({ err: error }, "A replay could not read the log, and will try again");
      setTimeout(() => this.resume(), RETRY_MS).unref();
    }
    backlog.reading = false;
    backlog.held = undefined;
  }

  async #readPage(backlog: Backlog): Promise<void> {
    // Hold live messages first: one that is published during the read would otherwise reach neither path.
    const head = this.#hub.position;
    backlog.held = [];
    const names: string[] = [];
    let through = head;
    for (const audience of [...this.#names.values()].flat()) {
      const startsAt = backlog.startsAt.get(audience) ?? 0;
      if (startsAt <= backlog.position) names.push(audience.key);
      else through = Math.min(through, startsAt);
    }

    const slice = await this.#hub.log.store.read({ names, after: backlog.position, through, ...PAGE });
    // No await from here on, so nothing live can overtake the replay.
    if (!this.#replay(backlog, slice) || backlog.position < head || !backlog.held) return;
    for (const delivery of backlog.held) {
      if (this.#backlog !== backlog) return;
      if (this.sink.congested) {
        backlog.position = positionBefore(delivery.entry);
        return;
      }
      if (this.hears(delivery.entry.channel) !== undefined) this.sink.deliver(delivery);
    }
    this.#backlog = undefined;
    this.sink.caughtUp?.(this.names);
  }

  /** Returns whether the sink took all of it. */
  #replay(backlog: Backlog, slice: Slice): boolean {
    const removals = slice.removals.filter(({ position }) => position > backlog.goneThrough);
    backlog.goneThrough = 0;
    for (const item of inLogOrder({ ...slice, removals })) {
      if (this.#backlog !== backlog || this.sink.congested) return false;
      const { channel, position } = item;
      const name = this.hears(channel);
      if (name !== undefined) this.#replayItem(backlog, item, isPattern(name) ? name : undefined);
      backlog.position = position;
    }
    backlog.position = slice.next;
    return this.#backlog === backlog;
  }

  #replayItem({ gapped }: Backlog, item: Entry | Removal, match: string | undefined): void {
    const { channel, position } = item;
    if ("data" in item) {
      gapped.delete(channel);
      const encoded = this.sink.encoder(item, match);
      if (encoded !== undefined) this.sink.deliver({ entry: item, match, encoded });
    } else if (!gapped.has(channel)) {
      gapped.add(channel);
      this.sink.gap({ channel, match, reason: "expired", position });
    }
  }

  #trace(type: "subscribe" | "unsubscribe", channel: string): void {
    this.#hub.trace.emit?.({ type, connection: this.sink.id, user: this.sink.principal.user, channel });
  }
}

function positionBefore(entry: Entry): number {
  return entry.offset > 0 ? entry.position - 1 : entry.position;
}
