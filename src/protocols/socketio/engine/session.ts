import { Connection } from "../../../core/connection.js";
import type { Core } from "../../../core/core.js";
import type { Visit } from "../../../http/router.js";
import type { Link } from "../../../transports/link.js";
import { PollingLink } from "../../../transports/polling.js";
import { TidewireError } from "../../../wire/errors.js";
import { type Revision, withoutTypeByte } from "./payloads.js";

/** The types of packet. */
export const Engine = { open: "0", close: "1", ping: "2", pong: "3", message: "4", upgrade: "5", noop: "6" } as const;

/** Clients split what they post at this size. It is advice: a request may hold what any other may. */
const ADVISED_PAYLOAD_BYTES = 1_000_000;

export interface Opening {
  readonly link: Link;
  readonly visit: Visit;
  readonly revision: Revision;
  readonly pingTimeout: number;
}

/** One Engine.IO connection: its greeting, heartbeat and close. A subclass gives meaning to its messages. */
export abstract class EngineSession extends Connection {
  readonly revision: Revision;
  readonly #patience: number;
  /** In milliseconds since it opened. */
  #lastHeard = 0;

  constructor(core: Core, { link, visit, revision, pingTimeout }: Opening) {
    super(core, link, visit);
    this.revision = revision;
    this.#patience = core.config.heartbeat + pingTimeout;
    const polls = link instanceof PollingLink;
    const greeting = {
      sid: polls ? link.id : this.id,
      upgrades: polls ? ["websocket"] : [],
      pingInterval: core.config.heartbeat,
      pingTimeout,
      maxPayload: ADVISED_PAYLOAD_BYTES,
    };
    link.send(Engine.open + JSON.stringify(greeting));
  }

  /** Called once the greeting has gone. */
  abstract begin(): void;

  /** Text comes without its packet type. The next message waits for a promise that this returns. */
  protected abstract message(data: string | Buffer): void | Promise<void>;

  /** Heartbeats skip the queue of commands, which may be waiting for the disk or the application. */
  override received(packet: string | Buffer): void {
    this.#heard();
    if (packet === Engine.pong) return;
    if (packet !== Engine.ping || this.revision === 4) this.enqueue(packet);
    else if (!this.link.congested) this.link.send(Engine.pong);
  }

  handle(packet: string | Buffer): void | Promise<void> {
    // Its heartbeats may be behind the commands that we have stopped reading.
    this.#heard();
    if (typeof packet !== "string" || packet.startsWith(Engine.message)) return this.message(this.contentOf(packet));
    if (packet === Engine.close) return this.#clientClosed();
    if (packet !== Engine.noop) throw new TidewireError("bad_request", "That is not an Engine.IO packet.");
  }

  override tick(now: number): void {
    // A ping waits behind all that a slow reader has yet to read. Until then, the link judges whether it is alive.
    if (this.link.congested || this.core.log.full) this.#heard();
    if (now - this.openedAt - this.#lastHeard >= this.#patience) this.abort("The client stopped answering pings.");
    else super.tick(now);
  }

  protected enqueue(packet: string | Buffer): void {
    super.received(packet);
  }

  /** What a message packet carries. */
  protected contentOf(packet: string | Buffer): string | Buffer {
    if (typeof packet === "string") return packet.slice(1);
    return this.revision === 3 ? withoutTypeByte(packet) : packet;
  }

  protected override beat(): void {
    if (this.revision === 4) this.link.send(Engine.ping);
  }

  #heard(): void {
    this.#lastHeard = Date.now() - this.openedAt;
  }

  #clientClosed(): void {
    this.closed("The client closed the connection.");
    if (this.link instanceof PollingLink) {
      this.link.release();
      this.link.destroy();
    } else {
      this.link.close();
    }
  }
}
