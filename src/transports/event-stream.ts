import type { ServerResponse } from "node:http";
import { Link } from "./link.js";
import { Framing, type Run } from "./run.js";

const CLOSE_TIMEOUT_MS = 2000;

/** Frames that are already whole events, blank line included. */
const wholeEvents = new Framing((events) => Buffer.from(events.join("")));

/** The sending half of Server-Sent Events. */
export class EventStreamLink extends Link {
  readonly #response: ServerResponse;
  #stuckBeats = 0;

  constructor(response: ServerResponse, framing = wholeEvents) {
    super(framing);
    this.#response = response;
    response.writeHead(200, {
      "content-type": "text/event-stream; charset=utf-8",
      "cache-control": "no-cache, no-transform",
      // Or nginx would hold events back until its buffer is full.
      "x-accel-buffering": "no",
    });
    response.on("close", () => this.ended("The client closed the stream."));
    if (response.destroyed) queueMicrotask(() => this.ended("The client left before the stream began."));
  }

  get transport(): string {
    return "sse";
  }

  get backlog(): number {
    return this.#response.writableLength;
  }

  pause(): void {}

  resume(): void {}

  /** The peer never speaks, so only writes that do not move show that it is gone. */
  probe(): boolean {
    if (this.backlog === 0) this.#stuckBeats = 0;
    // The kernel reports progress in steps of a megabyte or so, which a slow reader needs time for.
    return this.#stuckBeats++ < 20;
  }

  destroy(): void {
    this.#response.destroy();
  }

  protected write(run: Run): void {
    if (this.#response.writableEnded || this.#response.destroyed) return;
    const bytes = run.bytes(this.framing);
    this.bytesOut += bytes.length;
    this.#response.write(bytes, () => {
      this.#stuckBeats = 0;
      this.wrote();
    });
  }

  protected shut(): void {
    const giveUp = setTimeout(() => this.destroy(), CLOSE_TIMEOUT_MS).unref();
    this.#response.end(() => clearTimeout(giveUp));
  }
}
