// A byte stream between two nodes, over a bus that may lose things. It delivers every byte in order, or it breaks.
import { Duplex } from "node:stream";

/** How much may be on its way, or waiting unread at the far end. */
const WINDOW_BYTES = 256 * 1024;
/** After this many ticks with no word from the far end, it is given up. */
const PATIENCE_TICKS = 4;

/** Each segment states all that its sender knows, so only the loss of bytes cannot be made good by the next. */
export interface Segment {
  /** The bytes that were sent before this segment's. */
  readonly at: number;
  /** The bytes that its sender has read. */
  readonly read: number;
  /** "ended": no bytes follow this segment's. "gone": nor are any more wanted. */
  readonly state: "open" | "ended" | "gone";
}

type Transmit = (segment: Segment, bytes?: Buffer) => void;

export class Tunnel extends Duplex {
  readonly peer: string;
  readonly #transmit: Transmit;
  #state: Segment["state"] = "open";
  #peerState: Segment["state"] = "open";
  #sent = 0;
  #readByPeer = 0;
  #received = 0;
  #reported = 0;
  #silentTicks = 0;
  #unsent: { bytes: Buffer; done: () => void } | undefined;

  constructor(peer: string, transmit: Transmit) {
    super();
    this.peer = peer;
    this.#transmit = transmit;
  }

  receive({ at, read, state }: Segment, bytes: Buffer): void {
    if (at !== this.#received) {
      this.destroy(new Error("The bus lost part of a forwarded connection."));
      return;
    }
    this.#silentTicks = 0;
    this.#readByPeer = read;
    this.#received += bytes.length;
    const ends = state !== "open" && this.#peerState === "open";
    this.#peerState = state;
    if (bytes.length > 0) this.push(bytes);
    if (ends) this.push(null);
    if (state === "gone") this.#closeOnceRead();
    this.#pump();
    this.#report();
  }

  /** Shows the far end that this one lives, and what it should have had by now. */
  tick(): void {
    if (this.#peerState === "gone") return;
    if (++this.#silentTicks > PATIENCE_TICKS) this.destroy(new Error(`Node ${this.peer} stopped answering.`));
    else this.#send();
  }

  /** Breaks it, unless the far end has already said all that it had to. */
  abandon(): void {
    if (this.#peerState !== "gone") this.destroy();
  }

  /** Of a socket's own methods, the one that HTTP code calls without checking that it is there. */
  destroySoon(): void {
    this.end(() => this.destroy());
  }

  override _read(): void {
    // The stream calls this just before it hands bytes over.
    process.nextTick(() => this.#report());
  }

  override _writev(chunks: { chunk: Buffer }[], done: () => void): void {
    this.#unsent = { bytes: Buffer.concat(chunks.map(({ chunk }) => chunk)), done };
    this.#pump();
  }

  override _final(done: () => void): void {
    this.#state = "ended";
    this.#send();
    done();
  }

  override _destroy(error: Error | null, done: (error: Error | null) => void): void {
    this.#state = "gone";
    this.#send();
    done(error);
  }

  /** What the far end wrote before it went is still delivered. */
  #closeOnceRead(): void {
    if (this.readableEnded) this.destroy();
    else this.once("end", () => this.destroy());
  }

  #pump(): void {
    const unsent = this.#unsent;
    if (!unsent) return;
    const room = this.#peerState === "gone" ? unsent.bytes.length : WINDOW_BYTES - (this.#sent - this.#readByPeer);
    if (room > 0) this.#send(unsent.bytes.subarray(0, room));
    unsent.bytes = unsent.bytes.subarray(room);
    if (unsent.bytes.length > 0) return;
    this.#unsent = undefined;
    unsent.done();
  }

  #report(): void {
    if (!this.destroyed && this.#received - this.readableLength - this.#reported >= WINDOW_BYTES / 4) this.#send();
  }

  #send(bytes?: Buffer): void {
    if (this.#peerState === "gone") return;
    this.#reported = Math.max(this.#reported, this.#received - this.readableLength);
    this.#transmit({ at: this.#sent, read: this.#reported, state: this.#state }, bytes);
    this.#sent += bytes?.length ?? 0;
  }
}
