import type { IncomingHttpHeaders } from "node:http";
import type { Timeout, Untyped } from "./calls.js";
import type { Lane } from "./lane.js";

/** The request that opened a connection. */
export interface Handshake {
  readonly url: string;
  readonly query: URLSearchParams;
  readonly headers: IncomingHttpHeaders;
  /** The client's, as far as `trustProxy` lets proxies tell. */
  readonly address: string;
  /** What a Socket.IO client gave as `auth`. Empty for other clients. */
  readonly auth: Readonly<Record<string, Untyped>>;
}

export interface RequestOptions {
  /** 10 seconds by default. */
  timeout?: Timeout | undefined;
  signal?: AbortSignal | undefined;
}

/** One connection of one client. A client that reconnects is a new socket. */
export interface Socket<Value = Untyped> {
  readonly id: string;
  /** Only ever from a credential. */
  readonly user: string | undefined;
  readonly info: Untyped;
  /** "native", "socketio" or "glue". */
  readonly protocol: string;
  /** "websocket", "sse" or "poll". */
  readonly transport: string;
  /** "/", unless a Socket.IO client chose another. */
  readonly namespace: string;
  readonly handshake: Handshake;
  /** The application's own. */
  value: Value | undefined;
  readonly closed: boolean;
  /** Aborts when the socket closes. */
  readonly signal: AbortSignal;

  /** Opens a lane, or returns the one that is open. Clients cannot send on a lane that the application has not opened. */
  lane<Data = Untyped>(name: string): Lane<Data>;

  /** Both are those of the lane "m", which is Glue's default channel. */
  send: Lane["send"];
  onMessage: Lane["onMessage"];

  /**
   * Answers the client's requests of this name, in place of any earlier handler. The client sees a thrown
   * `TidewireError`; of any other error it learns only that the handler failed.
   */
  handle(name: string, handler: (data: Untyped, ...more: Untyped[]) => unknown): void;
  /** Rejects with the client's error, or as `unavailable` when the socket closes or the time is up. */
  request<Answer = Untyped>(name: string, data?: unknown, options?: RequestOptions): Promise<Answer>;

  /** Subscribes the client to a channel or pattern, whatever the rules say. */
  subscribe(channel: string): Promise<void>;
  unsubscribe(channel: string): void;

  /** Sends what is waiting, and tells the client not to come back. */
  close(): void;
  /** Called once, even if the socket has closed already. `reason` is for people. Returns a function that removes it. */
  onClose(handler: (reason: string) => unknown): () => void;
}
