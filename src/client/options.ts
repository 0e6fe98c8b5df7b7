export type TransportName = "websocket" | "sse" | "poll";

export type State = "connecting" | "connected" | "reconnecting" | "closed";

/** Times are in milliseconds. */
export interface ClientOptions {
  /** A function is called before each attempt to connect, and again before its token expires. */
  token?: string | (() => string | undefined | Promise<string | undefined>) | undefined;
  /** For a back end. Never put it in a page. */
  apiKey?: string | undefined;
  /** In order of preference. Default: WebSocket, then SSE, then long-poll. */
  transports?: readonly TransportName[] | undefined;
  /** Sent with every request, for the server's `authenticate` to see. A browser's WebSocket cannot carry them. */
  headers?: Record<string, string> | undefined;
  /** How long one transport has to connect, at first. Default 5,000. */
  connectTimeout?: number | undefined;
  /** The longest first wait before reconnecting, and the longest of all. Defaults 1,000 and 15,000. */
  reconnectDelay?: number | undefined;
  maxReconnectDelay?: number | undefined;
  /** Closes the client after this many failed attempts in a row. Default: no limit. */
  reconnectAttempts?: number | undefined;
  /** How many sends may wait while offline. Default 10,000. They may hold 16 MiB together. */
  bufferSize?: number | undefined;
}

export interface SubscribeOptions {
  /** Starts after this cursor, or with the oldest message kept if it is "start". */
  after?: string | undefined;
  /** Starts with this many of the newest messages. */
  last?: number | undefined;
}

export interface SendOptions {
  /** Milliseconds that a send may wait offline, or a request in all. Default 10,000. */
  timeout?: number | undefined;
}

export interface PublishOptions {
  event?: string | undefined;
  /** The idempotency key. Default: a new random one. */
  key?: string | undefined;
  /** The data is JSON text, to be published as it stands. */
  raw?: boolean | undefined;
  /** Milliseconds for which it is retried. The default, and the most, is 5 minutes. */
  timeout?: number | undefined;
}

/** The payload type of a channel or pattern, given a map such as `{ "orders.*": Order; news: Story }`. */
export type DataOf<Channels, Name extends string> = Name extends keyof Channels
  ? Channels[Name]
  : OrUnknown<{ [Key in keyof Channels]: Selects<Key, Name> extends true ? Channels[Key] : never }[keyof Channels]>;

type Selects<Key, Name> = Covers<Key, Name> extends true ? true : Covers<Name, Key>;
type Covers<Pattern, Name> = Pattern extends `${infer Prefix}*`
  ? Name extends `${Prefix}${string}`
    ? true
    : false
  : false;
type OrUnknown<Data> = [Data] extends [never] ? unknown : Data;
