/** Who is asking, and what their credential grants. */
export interface Principal {
  /** The back end, which is above the rules: the API key, or the server's own code. */
  readonly trusted: boolean;
  /** Only ever set from a verified credential. */
  readonly user?: string | undefined;
  /** Shown in presence. */
  readonly info?: unknown;
  /** Names and patterns that it may use whatever the rules say. */
  readonly subscribe: readonly string[];
  readonly publish: readonly string[];
  /** Unix time in milliseconds. */
  readonly expires?: number | undefined;
  /** All that its token said, if it came from one. */
  readonly claims?: Readonly<Record<string, unknown>> | undefined;
}

/** A principal, and the connection that it is using, if any. */
export interface Caller {
  readonly principal: Principal;
  readonly id?: string | undefined;
}

export const ANONYMOUS: Principal = { trusted: false, subscribe: [], publish: [] };

export const BACK_END: Principal = { trusted: true, subscribe: [], publish: [] };

export const SERVER: Caller = { principal: BACK_END };
