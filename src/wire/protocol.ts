// The native protocol's lines. docs/protocol.md explains them.
import type { ErrorBody } from "./errors.js";

/** A JSON value, or bytes as a base64 string. */
export interface Payload<Data = unknown> {
  data: Data;
  encoding?: "base64";
}

export interface Message<Data = unknown> extends Payload<Data> {
  op: "message";
  channel: string;
  /** The pattern that delivered it, if one did. */
  match?: string;
  /** Counts 1, 2, 3… within the channel. Absent, like `cursor`, when the message is not stored. */
  offset?: number;
  cursor?: string;
  /** Unix time in milliseconds. */
  time: number;
  event?: string;
  user?: string;
}

export type GapReason = "expired" | "reset" | "unknown_cursor";

export interface GapNotice {
  op: "gap";
  channel: string;
  match?: string;
  reason: GapReason;
  /** Where the subscriber stands once it has been told. Only a connection of the native protocol gets it. */
  cursor?: string;
}

export interface Receipt {
  channel: string;
  offset?: number;
  cursor?: string;
  duplicate?: true;
}

export interface Page<Data = unknown> {
  messages: Message<Data>[];
  gaps: GapNotice[];
  cursor: string;
  more: boolean;
}

export interface Member {
  user: string;
  info?: unknown;
  /** The id is only what the client called itself, as a PubNub `uuid` is. */
  claimed?: true;
}

export type Command = { id?: unknown } & (
  | { op: "connect"; token?: string; apiKey?: string; resume?: Record<string, string> }
  | { op: "subscribe"; channel: string; after?: string; last?: number }
  | { op: "unsubscribe"; channel: string }
  | ({ op: "publish"; channel: string; event?: string; key?: string } & Payload)
  | { op: "refresh"; token: string }
  | ({ op: "send"; lane: string } & Payload)
  | ({ op: "request"; name: string } & Partial<Payload>)
  | ({ op: "reply"; request: number; error?: ErrorBody } & Partial<Payload>)
);

export interface Connected {
  connection: string;
  /** In milliseconds. */
  heartbeat: number;
  user?: string;
  /** Milliseconds until the credential expires, so that a client with a wrong clock still refreshes in time. */
  expiresIn?: number;
  /** The largest payload that the server takes. 0 means no limit. */
  messageBytes: number;
  /** How fast the server reads this connection's commands, after a burst. */
  commandsPerSecond?: number;
}

export interface Subscribed {
  cursor: string;
  count?: number;
  members?: Member[];
}

export type Reply = { id: unknown; ok: object } | { id?: unknown; error: ErrorBody };

/** What the server sends unasked. */
export type Push =
  | Message
  | GapNotice
  | { op: "ping"; cursor?: string }
  | ({ op: "join" | "leave"; channel: string } & Member)
  | { op: "presence"; channel: string; count: number; members?: Member[] }
  | ({ op: "subscribed"; channel: string } & Subscribed)
  | { op: "unsubscribed"; channel: string; error: ErrorBody }
  | { op: "close"; error: ErrorBody; reconnect: boolean }
  | ({ op: "send"; lane: string } & Payload)
  | ({ op: "request"; request: number; name: string } & Partial<Payload>);

/** How long the server remembers an idempotency key. */
export const KEY_LIFETIME_MS = 10 * 60_000;

/** The most that a request, a frame or a page holds, unless one message is larger. */
export const MAX_REQUEST_BYTES = 8 * 1024 * 1024;

/** The most messages in a batch or a page. */
export const MAX_MESSAGES = 1000;
