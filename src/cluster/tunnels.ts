import type { Mail } from "./mail.js";
import { type Segment, Tunnel } from "./tunnel.js";

const TICK_MS = 1500;

/** The tunnels that begin or end on this node. Whoever opens one sends a greeting, which says what it is for. */
export class Tunnels<Greeting> {
  /** Until this is set, tunnels from other nodes are turned away. */
  accept: ((tunnel: Tunnel, greeting: Greeting) => void) | undefined;
  readonly #node: string;
  readonly #mail: Mail;
  readonly #open = new Map<string, Tunnel>();
  readonly #timer: NodeJS.Timeout;
  #dialled = 0;

  constructor(node: string, mail: Mail) {
    this.#node = node;
    this.#mail = mail;
    mail.on<{ id: string; greeting: Greeting }>("dial", (from, { id, greeting }) => {
      this.accept?.(this.#add(id, from), greeting);
    });
    mail.on<Segment & { id: string }>("segment", (from, segment, bytes) => {
      const { id, state } = segment;
      const tunnel = this.#open.get(id);
      if (tunnel) tunnel.receive(segment, bytes);
      else if (state !== "gone") mail.send(from, "segment", { id, at: 0, read: 0, state: "gone" });
    });
    this.#timer = setInterval(() => {
      for (const tunnel of this.#open.values()) tunnel.tick();
    }, TICK_MS).unref();
  }

  dial(peer: string, greeting: Greeting): Tunnel {
    const id = this.#node + (++this.#dialled).toString(36);
    this.#mail.send(peer, "dial", { id, greeting });
    return this.#add(id, peer);
  }

  /** Breaks the tunnels to `peer`, or all of them. */
  abandon(peer?: string): void {
    for (const tunnel of this.#open.values()) if (peer === undefined || tunnel.peer === peer) tunnel.abandon();
  }

  close(): void {
    this.accept = undefined;
    clearInterval(this.#timer);
    this.abandon();
  }

  #add(id: string, peer: string): Tunnel {
    const tunnel = new Tunnel(peer, (segment, bytes) => this.#mail.send(peer, "segment", { id, ...segment }, bytes));
    this.#open.set(id, tunnel);
    // A break shows as "close" to whoever uses the tunnel.
    return tunnel.on("error", () => {}).on("close", () => this.#open.delete(id));
  }
}
