// `ws` does the handshake and the reading. Writing is ours, so that one buffer can go to many sockets.
// biome-ignore-all lint/complexity/noThisInStatic: the shared listeners are called with their socket as `this`
import type { IncomingMessage } from "node:http";
import type { Duplex } from "node:stream";
import { type RawData, WebSocket, WebSocketServer } from "ws";
import type { DirectWriter, DirectWrites } from "./direct-writes.js";
import { Link } from "./link.js";
import type { Framing, Run } from "./run.js";
import { PING_BYTES } from "./websocket-frames.js";

/** A slow reader meets a ping this often in the stream, so its pongs show life while the kernel still holds megabytes. */
const PING_EVERY_BYTES = 128 * 1024;
const CLOSE_TIMEOUT_MS = 2000;
/** All the messages that have only partly arrived, together. Past this, links with a large one are dropped. */
const MAX_UNFINISHED_BYTES = 256 * 1024 * 1024;
const SMALL_BYTES = 256 * 1024;

let unfinishedBytes = 0;

/** Carries its link, so that all sockets share their listeners. Closures for each would double an idle one's cost. */
class LinkedSocket extends WebSocket {
  link!: WebSocketLink;

  // These are all the ways in which `ws` writes to the stream, also of its own accord.
  override ping(...parameters: Parameters<WebSocket["ping"]>): void {
    this.link.doubt();
    super.ping(...parameters);
  }

  override pong(...parameters: Parameters<WebSocket["pong"]>): void {
    this.link.doubt();
    super.pong(...parameters);
  }

  override close(...parameters: Parameters<WebSocket["close"]>): void {
    this.link.doubt();
    super.close(...parameters);
  }
}

const LINK = Symbol("link");

type LinkedStream = Duplex & { [LINK]: WebSocketLink };

/** A stream's "close" event comes too late: by then its descriptor may belong to someone else. */
function destroyLinked(this: LinkedStream, ...parameters: Parameters<Duplex["_destroy"]>): void {
  this[LINK].doubt();
  Object.getPrototypeOf(this)._destroy.apply(this, parameters);
}

/** The descriptor of a plain socket, where there is one that can be written to directly. */
function descriptorOf(stream: Duplex): number {
  if ("encrypted" in stream || process.platform === "win32") return -1;
  return (stream as { _handle?: { fd?: number } })._handle?.fd ?? -1;
}

export class WebSocketLink extends Link implements DirectWriter {
  readonly #socket: WebSocket;
  readonly #stream: Duplex;
  readonly #descriptor: number;
  /** Known to be open, with nothing queued in its stream. Asking each time would touch three more cold objects. */
  #clear = false;
  #silentBeats = 0;
  #bytesSincePing = 0;
  #bytesSinceMessage = 0;
  #fault: string | undefined;

  constructor(socket: LinkedSocket, stream: Duplex, framing: Framing) {
    super(framing);
    this.#socket = socket;
    this.#stream = stream;
    this.#descriptor = descriptorOf(stream);
    socket.link = this;
    (stream as LinkedStream)[LINK] = this;
    if (this.#descriptor >= 0) stream._destroy = destroyLinked;
    stream.prependListener("data", WebSocketLink.#onData);
    socket.on("message", WebSocketLink.#onMessage);
    socket.on("pong", WebSocketLink.#onPong);
    socket.on("error", WebSocketLink.#onError);
    socket.on("close", WebSocketLink.#onClose);
  }

  get transport(): string {
    return "websocket";
  }

  get backlog(): number {
    return this.#clear ? 0 : this.#stream.writableLength;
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

  /** Someone else is about to write to the stream, or to close it. */
  doubt(): void {
    this.#clear = false;
  }

  destroy(): void {
    this.#socket.terminate();
  }

  override stage(writes: DirectWrites): boolean {
    this.#clear ||= this.#descriptor >= 0 && this.#isOpen && this.#stream.writableLength === 0;
    if (!this.#clear || this.congested) return false;
    const bytes = this.takeRun()?.bytes(this.framing);
    if (bytes) writes.add(this, this.#descriptor, bytes, this.#count(bytes));
    return true;
  }

  leftOver(bytes: Buffer): void {
    this.#writeToStream(bytes, true);
    this.queued();
  }

  protected write(run: Run): void {
    if (!this.#isOpen) return;
    const bytes = run.bytes(this.framing);
    this.#writeToStream(bytes.subarray(0, this.#count(bytes)), this.#stream.writableLength > 0);
  }

  protected shut(code: number, reason: string): void {
    this.#socket.resume();
    this.#socket.close(code, reason);
  }

  get #isOpen(): boolean {
    return this.#socket.readyState === WebSocket.OPEN && !this.#stream.destroyed;
  }

  /** How many of a run's bytes to send: with the ping at their end, if one is due. */
  #count(bytes: Buffer): number {
    let { length } = bytes;
    this.#bytesSincePing += length;
    if (this.#bytesSincePing >= PING_EVERY_BYTES) this.#bytesSincePing = 0;
    else length -= PING_BYTES;
    this.bytesOut += length;
    return length;
  }

  /** A write that had to wait for the peer shows, when it completes, that the peer is alive. */
  #writeToStream(bytes: Buffer, waitsForPeer: boolean): void {
    this.#clear = false;
    this.#stream.write(bytes, (error) => {
      if (waitsForPeer && !error) this.#silentBeats = 0;
      this.wrote();
    });
  }

  #countUnfinished(bytes: number): void {
    this.#bytesSinceMessage += bytes;
    unfinishedBytes += bytes;
  }

  static #onData(this: Duplex, chunk: Buffer): void {
    const link = (this as LinkedStream)[LINK];
    link.#countUnfinished(chunk.length);
    if (unfinishedBytes <= MAX_UNFINISHED_BYTES || link.#bytesSinceMessage <= SMALL_BYTES) return;
    link.#fault = "Too many large messages were under way.";
    link.destroy();
  }

  static #onMessage(this: WebSocket, data: RawData, isBinary: boolean): void {
    const { link } = this as LinkedSocket;
    link.#silentBeats = 0;
    link.#countUnfinished(-link.#bytesSinceMessage);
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
    link.#countUnfinished(-link.#bytesSinceMessage);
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
