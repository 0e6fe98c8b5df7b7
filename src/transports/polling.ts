// A link over HTTP requests: held ones carry frames to the client, and short ones carry frames from it.
import type { ServerResponse } from "node:http";
import { type Cluster, type Forwarded, newSessionId } from "../cluster/cluster.js";
import { messageOf, TidewireError } from "../wire/errors.js";
import { Link } from "./link.js";
import { type Frames, Framing, type Run } from "./run.js";

/** A reply holds this much at most, or one frame. */
const REPLY_BYTES = 512 * 1024;
/** How long a closed link waits for the polls that fetch its last frames. */
const LINGER_MS = 5000;
const MAX_WAITING_PUSHES = 1000;

/** How a protocol words its replies to polls. Each method must end the response. */
export interface PollDialect {
  /** The most frames in one reply. By default, all that fit. */
  readonly framesPerReply?: number;
  /** Milliseconds after which a poll is answered with no frames. By default it waits for the next frame. */
  readonly patience?: number;
  reply(response: ServerResponse, frames: Frames): void;
  /** The link has closed, and the client has had all its frames. */
  replyClosed(response: ServerResponse): void;
}

/** Replies are cut from a queue, not at flushes, so runs are never packed. Their frames are still shared. */
const unpacked = new Framing(() => Buffer.alloc(0));

/** Frames are sent once. A poll that is lost may have taken some with it, so that ends the link. */
export class PollingLink extends Link {
  /** Secret: whoever holds it can speak for the client. */
  readonly id: string;
  readonly #dialect: PollDialect;
  readonly #forget: () => void;
  #state: "open" | "closing" | "gone" = "open";
  /** Those from `#first` on are waiting for a poll. */
  #queue: Frames[number][] = [];
  #first = 0;
  #backlog = 0;
  #held: ServerResponse | undefined;
  /** Ends the wait of the held poll. */
  #timer: NodeJS.Timeout | undefined;
  #silentBeats = 0;
  #lastPush: Promise<unknown> = Promise.resolve();
  #waitingPushes = 0;
  #paused = false;
  #onResume: (() => void) | undefined;

  constructor(id: string, dialect: PollDialect, forget: () => void) {
    super(unpacked);
    this.id = id;
    this.#dialect = dialect;
    this.#forget = forget;
  }

  get transport(): string {
    return "poll";
  }

  get backlog(): number {
    return this.#backlog;
  }

  /** Answers a poll, now or when there is something to say. A second one at a time ends the link, and throws. */
  hold(response: ServerResponse): void {
    if (this.#held) {
      this.#finish("The client polled twice at once.");
      throw new TidewireError("bad_request", "A session can have one poll at a time. Connect again.");
    }
    this.#silentBeats = 0;
    this.#held = response;
    const abandoned = () => this.#held === response && this.#finish("The client gave up its poll.");
    response.once("close", abandoned);
    if (response.destroyed) abandoned();
    this.flush();
    this.#offer();
    const { patience } = this.#dialect;
    if (this.#held && patience !== undefined) this.#timer = setTimeout(() => this.release(), patience).unref();
  }

  /** Answers the held poll at once, even with no frames. */
  release(): void {
    const response = this.#takeHeld();
    if (!response) return;
    const { frames, size } = this.#takeFrames();
    this.bytesOut += size;
    // They count as backlog until they have left, or a client could poll without ever reading.
    response.once("close", () => {
      this.#backlog -= size;
      this.#silentBeats = 0;
      if (response.writableFinished) this.wrote();
      else this.#finish("A reply did not reach the client.");
    });
    this.#dialect.reply(response, frames);
  }

  /**
   * Takes the frames of one request. `read` is called after earlier pushes are done, and not while the link is paused.
   * If it throws, frames may have been lost, so the link ends.
   */
  push(read: () => Promise<readonly (string | Buffer)[]>): Promise<void> {
    this.#silentBeats = 0;
    if (++this.#waitingPushes > MAX_WAITING_PUSHES) this.#finish("The client had too many requests waiting.");
    const done = this.#lastPush.then(() => this.#receive(read)).finally(() => this.#waitingPushes--);
    this.#lastPush = done.catch((error) => this.#finish(messageOf(error)));
    return done;
  }

  /** Passes the listener, and all that is unsent, to a link that takes this one's place. */
  handOver(next: Link): void {
    this.release();
    this.flush();
    for (const frame of this.#queue.slice(this.#first)) next.send(frame);
    next.listener = this.listener;
    next.bytesIn += this.bytesIn;
    next.bytesOut += this.bytesOut;
    if (this.#paused) next.pause();
    this.listener = undefined;
    this.destroy();
  }

  pause(): void {
    this.#paused = true;
  }

  resume(): void {
    this.#paused = false;
    this.#onResume?.();
    this.#onResume = undefined;
  }

  probe(): boolean {
    if (this.#held) this.#silentBeats = 0;
    return this.#silentBeats++ < 2;
  }

  destroy(): void {
    this.#finish("The server closed the session.");
  }

  protected write(run: Run): void {
    if (this.#state !== "open") return;
    for (const frame of run.frames()) this.#queue.push(frame);
    this.#backlog += run.weight;
    this.#offer();
  }

  protected shut(): void {
    if (this.#state !== "open") return;
    this.#state = "closing";
    this.#offer();
    if (this.#state === "closing") setTimeout(() => this.destroy(), LINGER_MS).unref();
  }

  #offer(): void {
    if (!this.#held) return;
    if (this.#first < this.#queue.length) this.release();
    else if (this.#state !== "open") this.destroy();
  }

  #takeHeld(): ServerResponse | undefined {
    const response = this.#held;
    this.#held = undefined;
    clearTimeout(this.#timer);
    return response;
  }

  #takeFrames(): { frames: Frames; size: number } {
    const queue = this.#queue;
    const start = this.#first;
    const end = Math.min(queue.length, start + (this.#dialect.framesPerReply ?? queue.length));
    let size = 0;
    for (; this.#first < end; this.#first++) {
      const { length } = queue[this.#first] as Frames[number];
      if (this.#first > start && size + length > REPLY_BYTES) break;
      size += length;
    }
    const frames = queue.slice(start, this.#first);
    if (this.#first * 2 >= queue.length) {
      this.#queue = queue.slice(this.#first);
      this.#first = 0;
    }
    return { frames, size };
  }

  async #receive(read: () => Promise<readonly (string | Buffer)[]>): Promise<void> {
    if (this.#paused) await new Promise<void>((resolve) => (this.#onResume = resolve));
    if (this.#state === "gone") throw new TidewireError("bad_request", "This session has ended. Connect again.");
    for (const frame of await read()) {
      this.bytesIn += frame.length;
      this.listener?.received(frame);
    }
  }

  #finish(reason: string): void {
    const response = this.#takeHeld();
    if (response) this.#dialect.replyClosed(response);
    if (this.#state === "gone") return;
    this.#state = "gone";
    this.#queue = [];
    this.#forget();
    this.resume();
    this.ended(reason);
  }
}

/** One protocol's polling clients on this node, by their secret ids. Requests for another node's are sent on to it. */
export class PollingSessions<Session> {
  readonly #cluster: Cluster;
  readonly #sessions = new Map<string, Session>();

  constructor(cluster: Cluster) {
    this.#cluster = cluster;
  }

  /** Makes a link, and keeps what `create` builds on it until the link is gone. */
  open(dialect: PollDialect, create: (link: PollingLink) => Session): Session {
    const id = newSessionId(this.#cluster);
    const session = create(new PollingLink(id, dialect, () => this.#sessions.delete(id)));
    this.#sessions.set(id, session);
    return session;
  }

  /** A session of this node. */
  get(id: string): Session | undefined {
    return this.#sessions.get(id);
  }

  /** The session that a request is for; "forwarded" if its own node is answering it. Leave the body unread till then. */
  async find(id: string, visit: Forwarded, response: ServerResponse): Promise<Session | "forwarded" | undefined> {
    return this.get(id) ?? ((await this.#cluster.forward(id, visit, response)) ? "forwarded" : undefined);
  }
}
