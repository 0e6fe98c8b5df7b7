import { ANONYMOUS, type Principal } from "../access/principal.js";
import type { Visit } from "../http/router.js";
import type { Delivery, Encoder, Gap, Sink } from "../hub/sink.js";
import type { Tail } from "../hub/tail.js";
import { sinceAccepted } from "../transports/accepted.js";
import type { Link, LinkListener } from "../transports/link.js";
import type { Frame } from "../transports/run.js";
import { TidewireError } from "../wire/errors.js";
import type { Occupant } from "./connections.js";
import type { Core } from "./core.js";
import { type Ending, endings } from "./endings.js";
import { Inbox, type Reader } from "./inbox.js";

const HANDSHAKE_MS = 10_000;

/**
 * One client on a link, in any protocol. This holds what they all need: a principal, tails, commands in order,
 * heartbeats and an end. A protocol adds what frames mean.
 */
export abstract class Connection implements Sink<Frame>, LinkListener, Reader, Occupant {
  readonly id: string;
  readonly address: string;
  readonly userAgent: string | undefined;
  readonly openedAt = Date.now();
  /** Milliseconds from accepting its socket until it opened. */
  readonly connectedIn: number | undefined;
  /** Milliseconds from opening until it was signed in, and until its first replay was done. */
  signedInAfter: number | undefined;
  caughtUpAfter: number | undefined;
  principal: Principal = ANONYMOUS;
  /** Under whatever key suits the protocol. They are resumed, judged again and closed with the connection. */
  readonly tails = new Map<string, Tail>();
  link: Link;
  open = true;

  protected readonly core: Core;
  readonly #inbox: Inbox;
  /** Times are kept as milliseconds since it opened: small integers need no memory of their own. */
  #nextBeat: number;

  /** Call `core.connections.admit` before opening the link. */
  constructor(core: Core, link: Link, { request, address }: Visit) {
    this.core = core;
    this.id = core.connections.newId();
    this.address = address;
    this.userAgent = request.headers["user-agent"]?.slice(0, 256);
    this.connectedIn = sinceAccepted(request);
    this.link = link;
    this.#inbox = new Inbox(this, core.log);
    this.#nextBeat = core.config.heartbeat;
    link.listener = this;
    core.connections.add(this);
  }

  abstract get protocol(): string;

  /** The same function for every connection that gets the same bytes. */
  abstract get encoder(): Encoder<Frame>;

  /** The next command waits for a promise that this returns. Whatever it throws ends the connection. */
  abstract handle(command: string | Buffer): void | Promise<void>;

  abstract gap(gap: Gap): void;

  abstract denied(name: string, error: TidewireError): void;

  /** Tells the client why, as far as the protocol can, and closes the link. */
  protected abstract farewell(ending: Ending): void;

  /** Called once a heartbeat. */
  protected beat(): void {}

  /** Called once, after its tails have closed. */
  protected release(_reason: string): void {}

  get readsLines(): boolean {
    return false;
  }

  get rate(): number {
    return this.principal.trusted ? 0 : this.core.config.limits.commandsPerSecond;
  }

  get congested(): boolean {
    return this.link.congested;
  }

  /** Completes the handshake, or replaces the principal after a refresh. */
  signIn(principal: Principal): void {
    if (!this.open) return;
    const first = this.signedInAfter === undefined;
    this.signedInAfter ??= Date.now() - this.openedAt;
    this.core.connections.rename(this, principal);
    this.reauthorize();
    if (first)
      this.core.trace.emit?.({ type: "connect", connection: this.id, user: principal.user, detail: this.protocol });
  }

  /** Throws if a connection that has `count` subscriptions may not add one. */
  checkRoom(count: number): void {
    const limit = this.core.config.limits.subscriptionsPerConnection;
    if (limit === 0 || count < limit) return;
    const message = `A connection can have ${limit} subscriptions. Unsubscribe from some, or use a pattern.`;
    throw this.core.access.refuse(this, "subscribe", undefined, new TidewireError("rate_limited", message));
  }

  /** Whether subscribing to `name` shows a list of members, and puts a user on it. */
  hasPresence(name: string): boolean {
    return this.core.access.policy.hasPresence(name);
  }

  reauthorize(): void {
    for (const tail of this.tails.values()) tail.reauthorize();
  }

  deliver(delivery: Delivery<Frame>): void {
    this.link.send(delivery.encoded, delivery);
  }

  caughtUp(_names: Iterable<string>): void {
    this.caughtUpAfter ??= Date.now() - this.openedAt;
  }

  received(frame: string | Buffer): void {
    this.#inbox.add(frame);
  }

  drained(): void {
    for (const tail of this.tails.values()) tail.resume();
    this.#inbox.run();
  }

  /** Takes no more commands. Those already under way finish. */
  stopReading(): void {
    this.#inbox.stop();
  }

  tick(now: number): void {
    const age = now - this.openedAt;
    const { expires } = this.principal;
    if (expires !== undefined && expires <= now) {
      this.end(endings.expired);
    } else if (this.signedInAfter === undefined && age >= HANDSHAKE_MS) {
      this.end(endings.noHandshake);
    } else if (age >= this.#nextBeat) {
      this.#nextBeat = age + this.core.config.heartbeat;
      if (this.link.probe()) this.beat();
      else this.abort("The client stopped answering.");
    }
  }

  fault(error: unknown): void {
    if (error instanceof TidewireError) {
      this.end({ ...(error.code === "unavailable" ? endings.unavailable : endings.malformed), error });
    } else {
      this.core.logger.error({ err: error, protocol: this.protocol }, "A command hit a fault");
      this.end(endings.unavailable);
    }
  }

  end(ending: Ending): void {
    if (!this.open) return;
    this.farewell(ending);
    this.closed(ending.error.message);
  }

  /** Ends it with no word to the client. */
  abort(reason: string): void {
    this.closed(reason);
    this.link.destroy();
  }

  closed(reason: string): void {
    if (!this.open) return;
    this.open = false;
    this.#inbox.stop();
    this.core.connections.remove(this, reason);
    for (const tail of this.tails.values()) tail.close();
    this.release(reason);
    this.core.trace.emit?.({ type: "disconnect", connection: this.id, user: this.principal.user, detail: reason });
  }
}
