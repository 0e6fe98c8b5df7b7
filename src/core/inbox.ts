import { charge, waitFor } from "../access/rate.js";
import type { Log } from "../log/log.js";
import type { Link } from "../transports/link.js";

/** After this many commands in one go, other clients get a turn. */
const COMMANDS_PER_TURN = 4096;
/** With this much waiting, stop reading from the client. Until then its pongs and its close still reach us. */
const PAUSE_AT_BYTES = 64 * 1024;

type Input = string | Buffer;

export interface Reader {
  readonly link: Link;
  /** Commands a second. 0 means no limit. */
  readonly rate: number;
  /** Whether each line of a text frame is a command of its own. */
  readonly readsLines: boolean;
  /** The next command waits for a promise that this returns. */
  handle(command: Input): void | Promise<void>;
  fault(error: unknown): void;
}

/** Runs one client's commands in order. When it must wait, it reads more slowly; it never refuses. */
export class Inbox {
  readonly #reader: Reader;
  readonly #log: Log;
  /** A queue of frames: those from `#first` on are waiting, and of the first, the text from `#lineStart`. */
  #frames: Input[] = [];
  #first = 0;
  #lineStart = 0;
  #bytes = 0;
  #paidUntil = 0;
  #state: "idle" | "busy" | "stopped" = "idle";
  #paused = false;

  constructor(reader: Reader, log: Log) {
    this.#reader = reader;
    this.#log = log;
  }

  add(frame: Input): void {
    if (this.#state === "stopped") return;
    this.#frames.push(frame);
    this.#bytes += frame.length + 16;
    this.run();
    if (this.#bytes >= PAUSE_AT_BYTES && !this.#paused) {
      this.#paused = true;
      this.#reader.link.pause();
    }
  }

  /** Drops what is waiting, and all that comes later. */
  stop(): void {
    this.#state = "stopped";
    this.#reset();
  }

  run(): void {
    if (this.#state !== "idle") return;
    this.#state = "busy";
    for (let count = 0; this.#first < this.#frames.length; count++) {
      // The link's drain calls this again.
      if (this.#reader.link.overflowing) break;
      const wait = this.#obstacle(count) ?? this.#handleNext();
      if (wait) {
        void wait.catch((error) => this.#reader.fault(error)).then(() => this.#carryOn());
        return;
      }
    }
    if (this.#state === "busy") this.#state = "idle";
    if (this.#first === this.#frames.length) this.#reset();
  }

  #carryOn(): void {
    if (this.#state === "busy") this.#state = "idle";
    this.run();
    // A client that has only connected and subscribed may say no more for hours.
    if (this.#frames.length === 0) this.#frames = [];
  }

  #obstacle(count: number): Promise<void> | undefined {
    if (count >= COMMANDS_PER_TURN) return new Promise((resolve) => setImmediate(resolve));
    if (this.#log.full) return this.#log.room();
    const { rate } = this.#reader;
    if (rate === 0) return undefined;
    const now = Date.now();
    const wait = waitFor(this.#paidUntil, rate, now);
    if (wait > 0) return new Promise((resolve) => setTimeout(resolve, wait).unref());
    this.#paidUntil = charge(this.#paidUntil, rate, now);
    return undefined;
  }

  #handleNext(): void | Promise<void> {
    try {
      return this.#reader.handle(this.#take());
    } catch (error) {
      this.#reader.fault(error);
    }
  }

  #take(): Input {
    const frame = this.#frames[this.#first] as Input;
    const start = this.#lineStart;
    const end = this.#reader.readsLines && typeof frame === "string" ? frame.indexOf("\n", start) : -1;
    // A line break at the very end starts no further command.
    const isLast = end < 0 || end === frame.length - 1;
    this.#lineStart = isLast ? 0 : end + 1;
    if (isLast) this.#first++;
    if (end >= 0) return frame.slice(start, end);
    return start === 0 ? frame : frame.slice(start);
  }

  #reset(): void {
    // Nearly always there was one frame, and popping it keeps the array's memory for the next.
    if (this.#frames.pop() !== undefined && this.#frames.length > 0) this.#frames = [];
    this.#first = this.#lineStart = this.#bytes = 0;
    if (!this.#paused) return;
    this.#paused = false;
    this.#reader.link.resume();
  }
}
