// `ws` does the handshake and the reading. Writing is ours, so that one buffer can go to many sockets.
import { writeSync } from "node:fs";
import type { IncomingMessage } from "node:http";
import type { Duplex } from "node:stream";
import { type RawData, WebSocket, WebSocketServer } from "ws";
import { Link } from "./link.js";
import type { Framing, Run } from "./run.js";
import { PING_BYTES } from "./websocket-frames.js";

/** A slow reader meets a ping this often in the stream, so its pongs show life while the kernel still holds megabytes. */
const PING_EVERY_BYTES = 128 * 1024;
const CLOSE_TIMEOUT_MS = 2000;

/** Carries its link, so that all sockets share their listeners. Closures for each would double an idle one's cost. */
class LinkedSocket extends WebSocket {
  link!: WebSocketLink;
}

/** The descriptor of a plain socket, where there is one that can be written to directly. */
function descriptorOf(stream: Duplex): number {
  if ("encrypted" in stream || process.platform === "win32") return -1;
  return (stream as { _handle?: { fd?: number } })._handle?.fd ?? -1;
}

export class WebSocketLink extends Link {
  readonly #socket: WebSocket;
  readonly #stream: Duplex;
  readonly #descriptor: number;
  #silentBeats = 0;
  #bytesSincePing = 0;
  #fault: string | undefined;

  constructor(socket: LinkedSocket, stream: Duplex, framing: Framing) {
    super(framing);
    this.#socket = socket;
    this.#stream = stream;
    this.#descriptor = descriptorOf(stream);
    socket.link = this;
    socket.on("message", WebSocketLink.#onMessage);
    socket.on("pong", WebSocketLink.#onPong);
    socket.on("error", WebSocketLink.#onError);
    socket.on("close", WebSocketLink.#onClose);
  }

  get transport(): string {
    return "websocket";
  }

  get backlog(): number {
    return this.#stream.writableLength;
  }

  pause(): void {
    this.#socket.pause();
  }

  resume(): void {
    this.#socket.resume();
  }

  probe(): boolean {
    // Its pongs cannot reach us while we are not reading. If our writes are stuck too, the fault is its own.
    if (this.#socket.isPaused && !this.overflowing) this.#silentBeats = 0;
    if (this.#silentBeats++ >= 2) return false;
    if (this.#socket.readyState === WebSocket.OPEN) this.#socket.ping();
    return true;
  }

  destroy(): void {
    this.#socket.terminate();
  }

  protected write(run: Run): void {
    const stream = this.#stream;
    // Once the stream is destroyed its descriptor may belong to someone else.
    if (this.#socket.readyState !== WebSocket.OPEN || stream.destroyed) return;
    const bytes = run.bytes(this.framing);
    let length = bytes.length;
    this.#bytesSincePing += length;
    if (this.#bytesSincePing >= PING_EVERY_BYTES) this.#bytesSincePing = 0;
    else length -= PING_BYTES;
    this.bytesOut += length;

    const written = this.#descriptor >= 0 && stream.writableLength === 0 ? this.#writeDirectly(bytes, length) : 0;
    if (written === length) return;
    const waitsForPeer = this.#descriptor >= 0 || stream.writableLength > 0;
    stream.write(bytes.subarray(written, length), (error) => {
      if (waitsForPeer && !error) this.#silentBeats = 0;
      this.wrote();
    });
  }

  protected shut(code: number, reason: string): void {
    this.#socket.resume();
    this.#socket.close(code, reason);
  }

  /** Skips the stream's bookkeeping, which costs a third as much again as the system call. */
  #writeDirectly(bytes: Buffer, length: number): number {
    try {
      return writeSync(this.#descriptor, bytes, 0, length);
    } catch {
      // The kernel's buffer is full, or the peer has gone. The stream deals with both.
      return 0;
    }
  }

  static #onMessage(this: WebSocket, data: RawData, isBinary: boolean): void {
    const { link } = this as LinkedSocket;
    link.#silentBeats = 0;
    link.bytesIn += (data as Buffer).length;
    link.listener?.received(isBinary ? (data as Buffer) : data.toString());
  }

  static #onPong(this: WebSocket): void {
    (this as LinkedSocket).link.#silentBeats = 0;
  }

  static #onError(this: WebSocket, error: Error): void {
    (this as LinkedSocket).link.#fault = error.message;
  }

  static #onClose(this: WebSocket, code: number): void {
    const { link } = this as LinkedSocket;
    link.ended(link.#fault ?? (code === 1006 ? "The link dropped." : "The client closed the connection."));
  }
}

export class WebSockets {
  readonly #server: WebSocketServer;

  constructor(maxFrameBytes: number) {
    const options = {
      noServer: true,
      clientTracking: false,
      // Compression is for each socket, which would defeat shared frames.
      perMessageDeflate: false,
      maxPayload: maxFrameBytes,
      closeTimeout: CLOSE_TIMEOUT_MS,
      WebSocket: LinkedSocket as typeof WebSocket,
    };
    this.#server = new WebSocketServer(options);
  }

  /** Completes the handshake and calls `opened` in the same turn, or answers a bad one with an HTTP error. */
  accept(
    { request, socket, head }: { request: IncomingMessage; socket: Duplex; head: Buffer },
    framing: Framing,
    opened: (link: WebSocketLink) => void,
  ): void {
    this.#server.handleUpgrade(request, socket, head, (webSocket) => {
      opened(new WebSocketLink(webSocket as LinkedSocket, socket, framing));
    });
  }
}
