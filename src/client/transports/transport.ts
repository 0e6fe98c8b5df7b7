import type { TransportName } from "../options.js";

/** What a transport is given. It may call back at any time, even after `signal` has aborted. */
export interface Dialling {
  /** The server's root, with no final slash. */
  readonly url: string;
  readonly headers: Record<string, string> | undefined;
  /** Aborts when the link is no longer wanted. */
  readonly signal: AbortSignal;
  /** Takes whole lines. With none, it is only a sign of life. */
  received(lines: string): void;
  /** `cause` is a `ClientError` if the server refused the link, or else whatever the platform said. */
  dropped(cause?: unknown): void;
}

/**
 * Opens a link, and returns a function that sends whole lines on it, which may be called at once.
 * Lines arrive once and in order in both directions, or else the link drops.
 */
export type Transport = (dialling: Dialling) => (lines: string) => void;

export type Transports = Partial<Record<TransportName, Transport>>;
