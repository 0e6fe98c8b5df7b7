import type { ServerResponse } from "node:http";
import { EventStreamLink } from "../../transports/event-stream.js";
import { Framing } from "../../transports/run.js";

const PATIENCE_IN_BEATS = 3;

const linesAsEvent = new Framing((lines) => Buffer.from(`data:${lines.join("\ndata:")}\n\n`));

/** An event stream that also has a way back, through the client's POSTs. */
export class TwoWayStreamLink extends EventStreamLink {
  readonly #response: ServerResponse;
  #silentBeats = 0;
  #resumed: Promise<void> | undefined;
  #resume: (() => void) | undefined;

  constructor(response: ServerResponse, id: string) {
    super(response, linesAsEvent);
    this.#response = response;
    response.write(`id:${id}\n\n`);
    response.once("close", () => this.resume());
  }

  /** Takes the frames of one request, which is left unread while the link is paused. */
  async push(read: () => Promise<readonly string[]>): Promise<void> {
    await this.#resumed;
    this.#silentBeats = 0;
    for (const frame of await read()) {
      this.bytesIn += frame.length;
      this.listener?.received(frame);
    }
  }

  override pause(): void {
    this.#resumed ??= new Promise((resolve) => {
      this.#resume = resolve;
    });
  }

  override resume(): void {
    this.#resume?.();
    this.#resumed = undefined;
  }

  /** A proxy may keep a stream open long after its client has gone, so the client has to answer a ping. */
  override probe(): boolean {
    // Its answers wait while we are not reading, and our pings wait behind a backlog.
    if (this.#resumed || this.backlog > 0) this.#silentBeats = 0;
    if (!this.#response.writableEnded) this.#response.write(":ping\n\n");
    return super.probe() && this.#silentBeats++ < PATIENCE_IN_BEATS;
  }
}
