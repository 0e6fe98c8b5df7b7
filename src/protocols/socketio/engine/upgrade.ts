import type { Link, LinkListener } from "../../../transports/link.js";
import type { PollingLink } from "../../../transports/polling.js";
import { Engine, type EngineSession } from "./session.js";

const UPGRADE_MS = 10_000;

/** A WebSocket on trial for a session that polls. If it fails, the session goes on polling. */
export class Probe implements LinkListener {
  #state: "opened" | "probed" | "over" = "opened";
  readonly #session: EngineSession;
  readonly #polling: PollingLink;
  readonly #socket: Link;
  readonly #deadline: NodeJS.Timeout;

  constructor(session: EngineSession, polling: PollingLink, socket: Link) {
    this.#session = session;
    this.#polling = polling;
    this.#socket = socket;
    this.#deadline = setTimeout(() => this.abandon(), UPGRADE_MS).unref();
    socket.listener = this;
  }

  get over(): boolean {
    return this.#state === "over";
  }

  /** The client switches once it has no poll waiting, so none may be held now. */
  get switching(): boolean {
    return this.#state === "probed";
  }

  received(packet: string | Buffer): void {
    if (packet === `${Engine.ping}probe` && this.#state === "opened") {
      this.#state = "probed";
      this.#socket.send(`${Engine.pong}probe`);
      this.#polling.release();
    } else if (packet === Engine.upgrade && this.switching && this.#session.open) {
      this.closed();
      this.#session.link = this.#socket;
      this.#polling.handOver(this.#socket);
      this.#session.drained();
    } else {
      this.abandon();
    }
  }

  drained(): void {}

  closed(): void {
    this.#state = "over";
    clearTimeout(this.#deadline);
  }

  abandon(): void {
    if (this.over) return;
    this.closed();
    this.#socket.destroy();
  }
}
