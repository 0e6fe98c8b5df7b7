import { randomBytes } from "node:crypto";
import type { IncomingMessage } from "node:http";
import { PacketType } from "socket.io-parser";
import type { Principal } from "../../access/principal.js";
import type { Core } from "../../core/core.js";
import type { Ending } from "../../core/endings.js";
import type { Leaving } from "../../core/seats.js";
import { requestLimit } from "../../http/body.js";
import type { Encoder } from "../../hub/sink.js";
import type { Frame } from "../../transports/run.js";
import { TidewireError } from "../../wire/errors.js";
import { Engine, EngineSession, type Opening } from "./engine/session.js";
import { type Journals, sessionKey } from "./journal.js";
import type { Encoders } from "./messages.js";
import { type Connect, encodePacket, type Packet, PacketReader } from "./packets.js";
import { planRecovery, type Recovery } from "./recovery.js";
import { Socket } from "./socket.js";

const MAX_NAMESPACES = 100;
const ACK_PACKET = /^4[36]/;

export interface Shared {
  readonly encoders: Encoders;
  /** Absent when recovery is off. */
  readonly journals: Journals | undefined;
}

/** A Socket.IO connection. It admits its client to namespaces, and hands each packet to the socket that it is for. */
export class SocketIoSession extends EngineSession {
  /** Kept for `authenticate`, since a client may enter a namespace at any time. */
  readonly request: IncomingMessage;
  readonly #token: string | undefined;
  readonly #shared: Shared;
  readonly #sockets = new Map<string, Socket>();
  readonly #reader: PacketReader;
  #ackReader: PacketReader | undefined;
  #admitted = 0;

  constructor(core: Core, opening: Opening, shared: Shared) {
    super(core, opening);
    this.request = opening.visit.request;
    this.#token = opening.visit.query.get("token") || undefined;
    this.#shared = shared;
    this.#reader = this.#newReader();
  }

  get protocol(): string {
    return "socketio";
  }

  get encoder(): Encoder<Frame> {
    return this.encoderFor("/");
  }

  get subscriptionCount(): number {
    return [...this.tails.values()].reduce((sum, tail) => sum + tail.size, 0);
  }

  encoderFor(namespace: string): Encoder<Frame> {
    return this.#shared.encoders.for(this.revision, namespace);
  }

  /** Old clients are in the main namespace without asking. */
  begin(): void {
    if (this.revision === 3) this.enqueue(Engine.message + PacketType.CONNECT);
  }

  override reauthorize(): void {
    for (const { subscriptions } of this.#sockets.values()) subscriptions.reauthorize();
  }

  /** Its tails write to its sockets' subscriptions, which hear of gaps and denials themselves. */
  gap(): void {}

  denied(): void {}

  /** Sends one socket away for good, and closes the link if that was the last. */
  dismiss(socket: Socket, ending: Ending): void {
    socket.farewell(ending);
    this.#remove(socket, ending.error.message, "deliberate");
    if (this.#sockets.size === 0) this.end(ending);
  }

  /** Acks skip the queue of commands, which may be waiting for the very handler that is waiting for them. */
  protected override enqueue(packet: string | Buffer): void {
    const isAck = typeof packet === "string" && ACK_PACKET.test(packet);
    if (this.#ackReader?.waiting || (isAck && this.#awaitsAck())) this.#readAck(packet);
    else super.enqueue(packet);
  }

  protected message(data: string | Buffer): void | Promise<void> {
    return this.#route(this.#reader.read(data));
  }

  protected farewell(ending: Ending): void {
    for (const socket of this.#sockets.values()) {
      socket.farewell(ending);
      this.#remove(socket, ending.error.message, ending.reconnect ? "dropped" : "deliberate");
    }
    this.link.close(ending.code, ending.error.code);
  }

  protected override release(reason: string): void {
    for (const socket of this.#sockets.values()) this.#remove(socket, reason, "dropped");
  }

  #newReader(): PacketReader {
    return new PacketReader(requestLimit(this.core.config.limits.messageBytes));
  }

  #readAck(packet: string | Buffer): void {
    try {
      this.#ackReader ??= this.#newReader();
      void this.#route(this.#ackReader.read(this.contentOf(packet)));
    } catch (error) {
      this.fault(error);
    }
  }

  #awaitsAck(): boolean {
    return [...this.#sockets.values()].some((socket) => socket.awaitsAck);
  }

  /** A packet for a namespace that the client is not in may have crossed our DISCONNECT, and is dropped. */
  #route(packet: Packet | undefined): void | Promise<void> {
    if (!packet) return;
    const socket = this.#sockets.get(packet.namespace);
    if (packet.type === PacketType.CONNECT) return socket ? undefined : this.#connect(packet);
    if (packet.type !== PacketType.DISCONNECT) socket?.receive(packet);
    else if (socket) this.#remove(socket, "The client disconnected.", "deliberate");
  }

  #remove(socket: Socket, reason: string, how: Leaving): void {
    this.#sockets.delete(socket.namespace);
    socket.closed(reason, how);
  }

  async #connect(connect: Connect): Promise<void> {
    const { namespace } = connect;
    const { access, application } = this.core;
    if (namespace !== "/" && !application?.serves(namespace)) return this.#turnAway(namespace, "Invalid namespace");
    let socket: Socket;
    try {
      if (this.#sockets.size >= MAX_NAMESPACES) {
        throw new TidewireError("rate_limited", `A connection can be in ${MAX_NAMESPACES} namespaces.`);
      }
      const principal = await access.authenticate({ token: this.#tokenOf(connect), request: this.request });
      const recovery = await this.#recover(connect, principal);
      if (!this.open) return;
      // Its user may have been revoked while we read the store.
      access.vet(principal);
      socket = this.#admit(connect, principal, recovery);
    } catch (error) {
      // A refusal is final, so a passing fault drops the link instead, and the client tries again.
      if (!(error instanceof TidewireError) || error.code === "unavailable") throw error;
      return this.#turnAway(namespace, error.message, error);
    }
    await socket.welcome();
  }

  #tokenOf({ auth, query }: Connect): string | undefined {
    const token = auth.token ?? query.get("token") ?? this.#token;
    if (token === undefined || typeof token === "string") return token || undefined;
    throw new TidewireError("unauthorized", '"auth.token" must be a string.');
  }

  async #recover({ namespace, auth: { pid, offset } }: Connect, principal: Principal): Promise<Recovery | undefined> {
    const { journals } = this.#shared;
    if (!journals || this.revision === 3 || typeof pid !== "string") return undefined;
    const key = sessionKey(pid, namespace, principal.user);
    const saved = await journals.load(key);
    return saved.length > 0 ? planRecovery(this.core.hub, principal, { key, saved, offset }) : undefined;
  }

  #admit({ namespace, auth }: Connect, principal: Principal, recovery: Recovery | undefined): Socket {
    const id = this.#admitted++ === 0 ? this.id : `${this.id}.${this.#admitted}`;
    // A client counts as recovered when it gets its own pid back.
    const newPid = () =>
      this.#shared.journals && this.revision === 4 ? randomBytes(18).toString("base64url") : undefined;
    const pid = recovery?.whole ? (auth.pid as string) : newPid();
    const key = pid && sessionKey(pid, namespace, principal.user);
    const socket = new Socket(this.core, this, { id, namespace, auth, principal, key, recovery });

    // The first socket's credential is the connection's. Later ones expire and are revoked by themselves.
    if (this.#sockets.size === 0) this.signIn(principal);
    else this.core.connections.enter(socket);
    this.#sockets.set(namespace, socket);
    this.link.send(encodePacket(PacketType.CONNECT, namespace, this.revision === 4 ? { sid: id, pid } : undefined));
    if (!recovery && auth.offset !== undefined) socket.subscriptions.doubtOffset();
    return socket;
  }

  #turnAway(namespace: string, message: string, data?: TidewireError): void {
    this.link.send(
      encodePacket(PacketType.CONNECT_ERROR, namespace, this.revision === 4 ? { message, data } : message),
    );
    // An old client would otherwise come back with the same credential, for ever.
    if (this.revision === 3) this.link.send(encodePacket(PacketType.DISCONNECT, namespace));
  }
}
