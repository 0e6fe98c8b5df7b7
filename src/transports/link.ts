import type { DirectWrites } from "./direct-writes.js";
import { flushSoon } from "./flushing.js";
import type { Frame, Framing, Run } from "./run.js";

/** With this much unsent, a link is congested, and its tails fall behind until it drains. */
const CONGESTED_BYTES = 1024 * 1024;
/** One flush may carry a whole commit, and more than one may arrive between two flushes. */
const MAX_RUN_BYTES = 16 * 1024 * 1024;
/** Only replies can fill a link this far. Its peer is not reading them, so its commands have to wait. */
const OVERFLOWING_BYTES = 32 * 1024 * 1024;

export interface LinkListener {
  /** Text arrives as a string. */
  received(frame: string | Buffer): void;
  /** Everything that was waiting has been written. */
  drained(): void;
  /** Called once. `reason` is for people. */
  closed(reason: string): void;
}

/**
 * Moves frames to and from one client, and reports backpressure. It knows no protocol.
 * Frames gather until the event loop is idle, and then go out in one write.
 */
export abstract class Link {
  listener: LinkListener | undefined;
  bytesIn = 0;
  bytesOut = 0;
  congested = false;

  protected readonly framing: Framing;
  #run: Run;

  constructor(framing: Framing) {
    this.framing = framing;
    this.#run = framing.empty;
  }

  /** "websocket", "sse" or "poll". */
  abstract get transport(): string;

  /** Bytes that have been written, but not yet taken by the network. */
  abstract get backlog(): number;

  get overflowing(): boolean {
    return this.congested && this.backlog + this.#run.weight >= OVERFLOWING_BYTES;
  }

  /** Pass the same `share` with a frame that goes to many links, and they share its bytes. */
  send(frame: Frame, share?: object): void {
    const before = this.#run;
    this.#run = before.followedBy(frame, share);
    if (before.previous === undefined) flushSoon(this, this.#run);
    if (this.#run.weight >= MAX_RUN_BYTES) this.congested = true;
  }

  flush(): void {
    const run = this.takeRun();
    if (!run) return;
    this.write(run);
    this.queued();
    this.wrote();
  }

  /** For a transport that can write to a descriptor: see `flushing.ts`. */
  stage(_writes: DirectWrites): boolean {
    return false;
  }

  /** Sends what is waiting, then closes. The code and reason reach the peer where the transport can carry them. */
  close(code = 1000, reason = ""): void {
    this.flush();
    this.shut(code, reason);
  }

  /** Stops and restarts reading from the peer. */
  abstract pause(): void;
  abstract resume(): void;

  /** Called once a heartbeat. Returns false if the peer has shown no sign of life for two. */
  abstract probe(): boolean;

  /** Closes at once, whatever is unsent. */
  abstract destroy(): void;

  protected abstract write(run: Run): void;

  protected abstract shut(code: number, reason: string): void;

  /** The frames that are waiting, if any are. */
  protected takeRun(): Run | undefined {
    const run = this.#run;
    this.#run = this.framing.empty;
    return run.previous && run;
  }

  /** A transport calls this whenever its backlog has grown. */
  protected queued(): void {
    if (this.backlog >= CONGESTED_BYTES) this.congested = true;
  }

  /** A transport calls this whenever its backlog has shrunk. */
  protected wrote(): void {
    if (!this.congested || this.backlog >= CONGESTED_BYTES / 4) return;
    this.congested = false;
    this.listener?.drained();
  }

  /** A transport calls this when the link is gone. */
  protected ended(reason: string): void {
    const { listener } = this;
    this.listener = undefined;
    listener?.closed(reason);
  }
}
