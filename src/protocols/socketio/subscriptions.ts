import type { Principal } from "../../access/principal.js";
import type { Core } from "../../core/core.js";
import { gapNotice } from "../../core/messages.js";
import type { PresenceEvent } from "../../core/presence.js";
import { type Leaving, Seats } from "../../core/seats.js";
import type { Hub } from "../../hub/hub.js";
import type { Delivery, Encoder, Gap, Sink } from "../../hub/sink.js";
import type { Tail } from "../../hub/tail.js";
import type { Statement } from "../../log/store.js";
import type { Frame } from "../../transports/run.js";
import { publicError, type TidewireError } from "../../wire/errors.js";
import { checkChannelOrPattern } from "../../wire/names.js";
import { Journal } from "./journal.js";
import { messageFrame } from "./messages.js";
import { type Floors, isBelow, lowest, type Recovery } from "./recovery.js";
import type { SocketIoSession } from "./session.js";
import type { Socket } from "./socket.js";

/** Past this many members, a channel's list is left out, and so are its joins and leaves. */
const MAX_LISTED_MEMBERS = 1000;

/** What one socket is subscribed to. It has one tail, since a client keeps one offset. */
export class Subscriptions implements Sink<Frame> {
  readonly encoder: Encoder<Frame>;
  /** The socket's, with a grant for each name that the application vouches for. */
  principal: Principal;

  readonly #core: Core;
  readonly #session: SocketIoSession;
  readonly #socket: Socket;
  readonly #tail: Tail;
  readonly #seats: Seats;
  /** Absent when the client cannot recover. */
  readonly #journal: Journal | undefined;
  /** Waits until the application has welcomed the client, and vouched for what it will. */
  #recovery: Recovery | undefined;
  #welcomed = false;
  /** Set during the replay of a recovery, which starts where the earliest name needs it to. */
  #floors: Floors | undefined;
  /** The position that the client's offset should stand for, and whether it may hold something else. */
  #seen: number;
  #offsetIsWrong = false;

  constructor(core: Core, session: SocketIoSession, socket: Socket, journal?: Journal, recovery?: Recovery) {
    this.#core = core;
    this.#session = session;
    this.#socket = socket;
    this.#journal = journal;
    this.#recovery = recovery;
    this.#seen = recovery ? lowest(recovery.floors) : core.hub.position;
    this.#seats = new Seats(core.presence, session);
    this.principal = socket.principal;
    this.encoder = session.encoderFor(socket.namespace);
    this.#tail = core.hub.follow(this);
    session.tails.set(socket.namespace, this.#tail);
  }

  get id(): string {
    return this.#session.id;
  }

  get congested(): boolean {
    return this.#session.link.congested;
  }

  /** Throws if it is refused. Resolves to the reply once a recovery would find it, and the user is listed. */
  add(name: string): Promise<object> {
    const { access, hub, log } = this.#core;
    access.checkRead(this, name);
    const since = log.cursorAt(hub.position);
    const isNew = !this.#tail.has(name);
    if (isNew) this.#session.checkRoom(this.#session.subscriptionCount);
    this.#tail.add(name);
    this.#mendOffset();
    const saved = isNew
      ? this.#write(this.#journal?.add({ name, since, vouched: this.#isProvisional(name) }))
      : undefined;
    const listed = this.#seats.take(name, this.principal)?.catch((error) => {
      void this.remove(name);
      throw error;
    });
    return Promise.all([saved, listed]).then(() => this.#describe(name, since));
  }

  /** Subscribes on the application's word. */
  async vouch(name: string): Promise<void> {
    checkChannelOrPattern(name);
    const { subscribe } = this.principal;
    if (!subscribe.includes(name)) this.principal = { ...this.principal, subscribe: [...subscribe, name] };
    if (!this.#recovery) await this.add(name);
    else if (!this.#recovery.floors.has(name)) this.#recovery.floors.set(name, this.#core.hub.position);
  }

  remove(name: string): Promise<void> | undefined {
    const wasSubscribed = this.#tail.has(name);
    this.#recovery?.floors.delete(name);
    this.#floors?.delete(name);
    this.#tail.remove(name);
    const { subscribe } = this.principal;
    if (subscribe.includes(name) && !this.#socket.principal.subscribe.includes(name)) {
      this.principal = { ...this.principal, subscribe: subscribe.filter((grant) => grant !== name) };
      // The client may have used the grant for narrower subscriptions of its own.
      this.#tail.reauthorize();
    }
    return wasSubscribed ? this.#forget(name) : undefined;
  }

  reauthorize(): void {
    this.#tail.reauthorize();
    for (const name of this.#tail.names) this.#seats.review(name, this.principal);
  }

  /** Called once the application has welcomed the client. Takes up what a recovery found, and starts its replay. */
  restore(): void {
    const recovery = this.#recovery;
    this.#recovery = undefined;
    if (recovery) {
      const { key, floors, gap } = recovery;
      const statements = [...floors].flatMap(([name, floor]) => this.#restoreOne(name, floor));
      void this.#write(Journal.discard(key), ...statements);
      this.#floors = floors;
      this.#tail.rewind({ position: this.#seen, gap });
      if (this.#tail.live) this.#floors = undefined;
    }
    this.#welcomed = true;
  }

  /** A 4.x client takes any string that ends an event for its offset, and keeps one from an earlier session. */
  doubtOffset(): void {
    this.#offsetIsWrong = true;
    if (this.#tail.size > 0 || this.#recovery) this.#mendOffset();
  }

  close(how: Leaving): void {
    if (this.#tail.size > 0) void this.#write(this.#journal?.leave(how));
    this.#tail.close();
    this.#session.tails.delete(this.#socket.namespace);
    this.#seats.leaveAll(how);
  }

  deliver(delivery: Delivery<Frame>): void {
    const { entry, match } = delivery;
    if (this.#floors && entry.offset > 0 && isBelow(this.#floors, entry.channel, match, entry.position)) return;
    this.#seen = entry.position;
    const { link } = this.#session;
    // What arrives on a lane is the application's word, so no publisher may use its name.
    if (entry.event === undefined || !this.#socket.isLane(entry.event)) link.send(delivery.encoded, delivery);
    else link.send(messageFrame(this.#core.log, this.#socket.namespace, "message", entry));
  }

  gap(gap: Gap): void {
    const { channel, match, reason, position } = gap;
    if (reason === "expired" && this.#floors && isBelow(this.#floors, channel, match, position)) return;
    this.#seen = position;
    this.#socket.notify("gap", gapNotice(gap), this.#core.log.cursorAt(position));
  }

  denied(name: string, error: TidewireError): void {
    void this.#forget(name);
    this.#socket.notify("unsubscribed", { channel: name, error });
  }

  caughtUp(names: Iterable<string>): void {
    this.#floors = undefined;
    this.#session.caughtUp(names);
  }

  announce({ type, channel, user, info, claimed }: PresenceEvent): void {
    if (!this.congested) this.#socket.notify(type, { channel, user, info, claimed });
  }

  #restoreOne(name: string, floor: number): Statement[] {
    try {
      this.#tail.add(name);
    } catch (error) {
      this.#socket.notify("unsubscribed", { channel: name, error: publicError(error) });
      return [];
    }
    this.#seats.review(name, this.principal);
    const saved = { name, since: this.#core.log.cursorAt(floor), vouched: this.#isProvisional(name) };
    return this.#journal ? [this.#journal.add(saved)] : [];
  }

  #isProvisional(name: string): boolean {
    return !this.#welcomed && !this.#core.access.policy.scope(this.#socket.principal, name);
  }

  #forget(name: string): Promise<void> | undefined {
    this.#seats.leave(name);
    return this.#write(this.#journal?.remove(name));
  }

  #mendOffset(): void {
    if (!this.#offsetIsWrong || !this.#journal) return;
    this.#offsetIsWrong = false;
    this.#socket.notify("cursor", this.#core.log.cursorAt(this.#seen));
  }

  /** A failure ends the connection, whose client would otherwise recover something other than it had. */
  #write(first: Statement | undefined, ...rest: Statement[]): Promise<void> | undefined {
    if (!first) return undefined;
    const written = this.#core.log.append({ drafts: [], statements: [first, ...rest] });
    return written.then(
      () => {},
      (error) => this.#session.fault(error),
    );
  }

  #describe(name: string, cursor: string): object {
    if (!this.#session.hasPresence(name)) return { cursor };
    const { presence } = this.#core;
    const count = presence.count(name);
    if (count > MAX_LISTED_MEMBERS) return { cursor, count };
    return {
      cursor,
      count,
      members: [...presence.members(name)].map(({ user, info, claimed }) => ({ user, info, claimed })),
    };
  }
}

export function announcePresence(hub: Hub, event: PresenceEvent): void {
  if (event.type === "update" || event.count > MAX_LISTED_MEMBERS) return;
  for (const { sink } of hub.subscribersOf(event.channel)) if (sink instanceof Subscriptions) sink.announce(event);
}
