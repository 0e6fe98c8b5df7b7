import type { IncomingMessage } from "node:http";
import { PacketType } from "socket.io-parser";
import type { Principal } from "../../access/principal.js";
import type { Attendant, Peer } from "../../core/application.js";
import type { Occupant } from "../../core/connections.js";
import type { Core } from "../../core/core.js";
import { type Ending, endings } from "../../core/endings.js";
import { tooLarge } from "../../core/publisher.js";
import type { Leaving } from "../../core/seats.js";
import type { Placement } from "../../log/store.js";
import { publicError, TidewireError } from "../../wire/errors.js";
import { checkChannelOrPattern } from "../../wire/names.js";
import { Asks, gone } from "./asks.js";
import { Journal } from "./journal.js";
import { NOTICE, submissionOf } from "./messages.js";
import { attachedBytes, type Call, encodePacket, isReservedEvent, valuesOf } from "./packets.js";
import type { Recovery } from "./recovery.js";
import type { SocketIoSession } from "./session.js";
import { Subscriptions } from "./subscriptions.js";

/** "channel" is another word for "subscribe". */
const COMMANDS = new Set(["publish", "subscribe", "channel", "unsubscribe"]);

export interface Admission {
  readonly id: string;
  readonly namespace: string;
  readonly auth: Readonly<Record<string, unknown>>;
  readonly principal: Principal;
  /** Where its subscriptions are to be kept, if it can recover. */
  readonly key: string | undefined;
  readonly recovery: Recovery | undefined;
}

/** A client in one namespace. Each namespace of a connection has a credential of its own. */
export class Socket implements Peer, Occupant {
  readonly id: string;
  readonly namespace: string;
  readonly auth: Readonly<Record<string, unknown>>;
  readonly subscriptions: Subscriptions;
  principal: Principal;

  readonly #core: Core;
  readonly #session: SocketIoSession;
  #attendant: Attendant | undefined;
  #asks: Asks | undefined;
  #closedBecause: string | undefined;

  constructor(core: Core, session: SocketIoSession, { id, namespace, auth, principal, key, recovery }: Admission) {
    this.#core = core;
    this.#session = session;
    this.id = id;
    this.namespace = namespace;
    this.auth = auth;
    this.principal = principal;
    const journal = key === undefined ? undefined : new Journal(key, id, core.cluster.node.id);
    this.subscriptions = new Subscriptions(core, session, this, journal, recovery);
  }

  get protocol(): string {
    return this.#session.protocol;
  }

  get transport(): string {
    return this.#session.link.transport;
  }

  get address(): string {
    return this.#session.address;
  }

  get request(): IncomingMessage {
    return this.#session.request;
  }

  get open(): boolean {
    return this.#closedBecause === undefined;
  }

  get awaitsAck(): boolean {
    return Boolean(this.#asks?.size);
  }

  async welcome(): Promise<void> {
    if (this.#core.application) this.#attendant = await this.#core.application.welcome(this);
    if (this.#closedBecause === undefined) this.subscriptions.restore();
    else this.#attendant?.closed(this.#closedBecause);
  }

  isLane(event: string): boolean {
    return this.#attendant?.hasLane(event) === true;
  }

  /** Takes an event or an ack. One that is refused gets an error, and the connection stays. */
  receive(call: Call): void {
    try {
      if (call.type === PacketType.EVENT) this.#dispatch(String(call.values[0]), call);
      else if (call.id !== undefined) this.#asks?.settle(call.id, valuesOf(call)[0]);
    } catch (error) {
      if (!(error instanceof TidewireError) || error.code === "unavailable") throw error;
      this.#refuse(call, error);
    }
  }

  /** Emits one of the server's own events. */
  notify(name: string, ...values: unknown[]): void {
    this.#write(PacketType.EVENT, [NOTICE + name, ...values]);
  }

  send(lane: string, values: readonly unknown[]): boolean {
    if (!this.open || this.#session.link.overflowing) return false;
    this.#emit(lane, values);
    return true;
  }

  ask(name: string, values: readonly unknown[], signal: AbortSignal): Promise<unknown> {
    if (!this.open) return Promise.reject(gone());
    if (this.#session.link.overflowing) {
      return Promise.reject(new TidewireError("unavailable", "The client is not reading what it is sent."));
    }
    this.#asks ??= new Asks();
    return this.#asks.ask(signal, (id) => this.#emit(name, values, id));
  }

  subscribe(channel: string): void | Promise<void> {
    if (this.open) return this.subscriptions.vouch(channel);
  }

  unsubscribe(channel: string): void {
    void this.subscriptions.remove(channel);
  }

  close(): void {
    this.end(endings.dismissed);
  }

  tick(now: number): void {
    const { expires } = this.principal;
    if (expires !== undefined && expires <= now) this.end(endings.expired);
  }

  /** Its tail and its commands are the connection's, which sees to both. */
  reauthorize(): void {}

  stopReading(): void {}

  /** A client comes back only after a dropped link, so that ends every namespace. Otherwise the others go on. */
  end(ending: Ending): void {
    if (ending.reconnect) this.#session.end(ending);
    else if (this.open) this.#session.dismiss(this, ending);
  }

  /** Tells the client why it is ended. After a DISCONNECT it stays away. */
  farewell(ending: Ending): void {
    if (ending !== endings.restart && ending !== endings.dismissed) this.notify("error", ending.error);
    if (!ending.reconnect) this.#write(PacketType.DISCONNECT);
  }

  closed(reason: string, how: Leaving): void {
    this.#closedBecause = reason;
    this.#core.connections.exit(this);
    this.subscriptions.close(how);
    this.#asks?.close();
    this.#attendant?.closed(reason);
  }

  #dispatch(name: string, call: Call): void {
    const attendant = this.#attendant;
    const wantsAck = call.id !== undefined;
    if (attendant?.hasLane(name) && !(wantsAck && attendant.hasHandler(name))) {
      attendant.receive(name, this.#argumentsOf(call));
      // A client with `retries` sends an event again until it has an ack.
      this.#ack(call, []);
    } else if (attendant && (attendant.hasHandler(name) || (wantsAck && !COMMANDS.has(name)))) {
      this.#ackWhen(call, attendant.answer(name, this.#argumentsOf(call)));
    } else if (name === "publish") {
      this.#publish(call);
    } else if (COMMANDS.has(name)) {
      const channel = call.values[1];
      checkChannelOrPattern(channel);
      const done = name === "unsubscribe" ? this.subscriptions.remove(channel) : this.subscriptions.add(channel);
      const reply = Promise.resolve(done).then((ok) => [{ ok: ok ?? {} }]);
      this.#ackWhen(call, reply);
    } else if (wantsAck) {
      throw new TidewireError("not_found", 'Nothing handles this event. Emit "subscribe", "unsubscribe" or "publish".');
    }
  }

  #publish(call: Call): void {
    const { publisher, log } = this.#core;
    const draft = publisher.draft(this.subscriptions, submissionOf(call));
    const { id } = call;
    log.submit({ drafts: [draft] }, (outcome) => {
      const failed = outcome instanceof TidewireError;
      if (id !== undefined) {
        const reply = failed ? { error: outcome } : { ok: publisher.receipt(draft.channel, outcome[0] as Placement) };
        this.#write(PacketType.ACK, [reply], id);
      }
      // Or a later publish could overtake the retry of this one.
      if (failed) this.#session.fault(outcome);
    });
  }

  #argumentsOf(call: Call): unknown[] {
    const { messageBytes } = this.#core.config.limits;
    const envelope = Buffer.byteLength(`[${JSON.stringify(call.values[0])},]`);
    const size = Math.max(Buffer.byteLength(call.json) - envelope, attachedBytes(call));
    if (messageBytes > 0 && size > messageBytes) throw tooLarge(messageBytes);
    return valuesOf(call).slice(1);
  }

  #ack({ id }: Call, values: readonly unknown[]): void {
    if (id !== undefined) this.#write(PacketType.ACK, values, id);
  }

  #ackWhen(call: Call, answer: Promise<readonly unknown[]>): void {
    answer.then((values) => this.#ack(call, values)).catch((error) => this.#refuse(call, publicError(error)));
  }

  #refuse({ id }: Call, error: TidewireError): void {
    if (id === undefined) this.notify("error", error);
    else this.#write(PacketType.ACK, [{ error }], id);
  }

  #emit(name: string, values: readonly unknown[], id?: number): void {
    if (isReservedEvent(name, this.#session.revision)) {
      throw new TidewireError("bad_request", `Socket.IO clients keep the name "${name}" for themselves. Use another.`);
    }
    this.#write(PacketType.EVENT, [name, ...values], id);
    const last = values.length > 0 ? values.at(-1) : name;
    // Dates and the like reach the client as strings too.
    const endsInText =
      typeof last === "string" || (last instanceof Object && "toJSON" in last && !ArrayBuffer.isView(last));
    if (id === undefined && endsInText) this.subscriptions.doubtOffset();
  }

  #write(type: PacketType, data?: unknown, id?: number): void {
    if (this.open) this.#session.link.send(encodePacket(type, this.namespace, data, id));
  }
}
