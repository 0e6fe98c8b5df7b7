// The seam between protocols and a program that embeds the server. src/library/ is the program's side of it.
// Values here are the application's own: parsed JSON, with bytes as `Uint8Array`.
import type { IncomingMessage } from "node:http";
import type { Principal } from "../access/principal.js";

/** A client, as its protocol presents it to the application. */
export interface Peer {
  /** Starts with its node's id. */
  readonly id: string;
  readonly protocol: string;
  readonly transport: string;
  readonly principal: Principal;
  readonly address: string;
  readonly request: IncomingMessage;
  /** Socket.IO's namespace, and the `auth` object of its handshake. */
  readonly namespace?: string;
  readonly auth?: Readonly<Record<string, unknown>>;
  /** `values` has one item, except in Socket.IO, whose events take any number. Returns false if it was not sent. */
  send(lane: string, values: readonly unknown[]): boolean;
  /** Rejects once `signal` aborts, when the peer closes, or at once if its protocol has no requests. */
  ask(name: string, values: readonly unknown[], signal: AbortSignal): Promise<unknown>;
  /** The application vouches for it, so the rules are not asked. */
  subscribe(channel: string): void | Promise<void>;
  unsubscribe(channel: string): void;
  close(): void;
}

/** The application's side of one peer. Nothing here throws into the protocol, though `answer` may reject. */
export interface Attendant {
  hasLane(lane: string): boolean;
  receive(lane: string, values: readonly unknown[]): void;
  hasHandler(name: string): boolean;
  /** Resolves to the values of the answer. Rejects with a `TidewireError` that is fit to show the client. */
  answer(name: string, values: readonly unknown[]): Promise<readonly unknown[]>;
  closed(reason: string): void;
}

export interface Application {
  /** Whether it takes Socket.IO clients on this namespace. "/" is always served. */
  serves(namespace: string): boolean;
  /** Call once a peer has authenticated and been told so. Hold back the peer's commands until it resolves. */
  welcome(peer: Peer): Promise<Attendant>;
}
