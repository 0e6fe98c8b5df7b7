import { TidewireError } from "../wire/errors.js";
import { checkHandler, millisecondsOf, shielded, type Timeout, type Untyped } from "./calls.js";
import type { Socket } from "./socket.js";

/** What a lane keeps while nobody takes its messages. It has room for one, however large. */
const MAX_UNREAD = 1000;
const MAX_UNREAD_BYTES = 4 * 1024 * 1024;

type Values = readonly unknown[];

/** A named path between one client and the application. Its messages keep their order, and are not stored. */
export interface Lane<Data = Untyped> extends AsyncIterable<Data> {
  readonly name: string;
  readonly socket: Socket;
  /** Never waits. Returns false if the socket is closed, or has 32 MiB unsent. Only Socket.IO takes several values. */
  send(data?: unknown, ...more: unknown[]): boolean;
  /** The first handler also gets what was waiting. Returns a function that removes the handler. */
  onMessage(handler: (data: Data, ...more: Untyped[]) => unknown): () => void;
  /** The next message. Rejects as `unavailable` when the socket closes or the time is up. */
  read(options?: { timeout?: Timeout }): Promise<Data>;
  /** Throws away what is waiting, and whatever arrives while there is no handler or reader. */
  discard(): void;
}

/** What a lane needs of its socket. */
export interface LaneOwner extends Socket {
  transmit(lane: string, values: Values): boolean;
  /** The application now waits for the client, whose commands must not be held back any longer. */
  listen(): void;
  report(error: unknown): void;
}

export class OpenLane implements Lane {
  readonly name: string;
  readonly socket: LaneOwner;
  /** Replaced, never changed, so that a handler may add or remove one. */
  #handlers: readonly ((...values: Untyped[]) => unknown)[] = [];
  /** Each gets a message, or nothing if the socket has closed. */
  readonly #readers: ((values: Values | undefined) => void)[] = [];
  #unread: { values: Values; bytes: number }[] = [];
  #unreadBytes = 0;
  #overflowed = false;
  #discards = false;

  constructor(name: string, socket: LaneOwner) {
    this.name = name;
    this.socket = socket;
  }

  send(...values: unknown[]): boolean {
    return this.socket.transmit(this.name, values);
  }

  onMessage(handler: (...values: Untyped[]) => unknown): () => void {
    checkHandler(handler);
    this.#handlers = [...this.#handlers, handler];
    // Not at once: the handler may use what this call returns.
    if (this.#unread.length > 0) queueMicrotask(() => this.#handOverUnread());
    return () => {
      this.#handlers = this.#handlers.filter((each) => each !== handler);
    };
  }

  async read({ timeout = "forever" }: { timeout?: Timeout } = {}): Promise<unknown> {
    const values = await this.#next(millisecondsOf(timeout));
    if (values) return values[0];
    throw new TidewireError("unavailable", `The socket closed before lane "${this.name}" had a message.`);
  }

  async *[Symbol.asyncIterator](): AsyncIterator<unknown> {
    for (let values = await this.#next(); values; values = await this.#next()) yield values[0];
  }

  discard(): void {
    this.#discards = true;
    this.#unread = [];
    this.#unreadBytes = 0;
  }

  receive(values: Values): void {
    this.#handOverUnread();
    const reader = this.#readers.shift();
    if (reader) reader(values);
    else if (this.#handlers.length > 0) this.#handle(values);
    else if (!this.#discards) this.#keep(values);
  }

  close(): void {
    for (const reader of this.#readers.splice(0)) reader(undefined);
  }

  #handle(values: Values): void {
    for (const handler of this.#handlers)
      shielded(
        () => handler(...values),
        (error) => this.socket.report(error),
      );
  }

  #handOverUnread(): void {
    while (this.#unread.length > 0 && this.#handlers.length > 0) this.#handle(this.#takeUnread() as Values);
  }

  #keep(values: Values): void {
    const bytes = weigh(values);
    const count = this.#unread.length;
    if (count === 0 || (count < MAX_UNREAD && this.#unreadBytes + bytes <= MAX_UNREAD_BYTES)) {
      this.#unread.push({ values, bytes });
      this.#unreadBytes += bytes;
    } else if (!this.#overflowed) {
      this.#overflowed = true;
      const message = `Lane "${this.name}" is full, and drops new messages. Read it faster, or call onMessage or discard.`;
      this.socket.report(new TidewireError("rate_limited", message));
    }
  }

  #takeUnread(): Values | undefined {
    const oldest = this.#unread.shift();
    this.#unreadBytes -= oldest?.bytes ?? 0;
    if (this.#unread.length === 0) this.#overflowed = false;
    return oldest?.values;
  }

  async #next(timeout?: number): Promise<Values | undefined> {
    if (this.#unread.length > 0 || this.socket.closed) return this.#takeUnread();
    this.socket.listen();
    return new Promise((resolve, reject) => {
      const giveUp = () => {
        this.#readers.splice(this.#readers.indexOf(reader), 1);
        reject(new TidewireError("unavailable", `Lane "${this.name}" had no message within ${timeout} ms.`));
      };
      const timer = timeout === undefined ? undefined : setTimeout(giveUp, timeout);
      const reader = (values: Values | undefined) => {
        clearTimeout(timer);
        resolve(values);
      };
      this.#readers.push(reader);
    });
  }
}

/** Roughly the memory that a parsed value takes. */
function weigh(value: unknown): number {
  if (typeof value === "string" || value instanceof Uint8Array) return value.length + 16;
  if (typeof value !== "object" || value === null) return 8;
  if (Array.isArray(value)) return value.reduce((sum, item) => sum + weigh(item), 16);
  return Object.entries(value).reduce((sum, [key, item]) => sum + key.length + weigh(item), 16);
}
