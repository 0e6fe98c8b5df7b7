import { tokenExpired } from "../access/tokens.js";
import { type ErrorCode, TidewireError } from "../wire/errors.js";

/** Why the server ends a connection. Each protocol says it in its own way. */
export interface Ending {
  readonly error: TidewireError;
  /** Whether the client should come back. */
  readonly reconnect: boolean;
  /** The WebSocket close code, in the native protocol. */
  readonly code: number;
}

const ending = (code: number, reconnect: boolean, error: ErrorCode, message: string): Ending => ({
  error: new TidewireError(error, message),
  reconnect,
  code,
});

export const endings = {
  restart: ending(1012, true, "unavailable", "The server is restarting. Reconnect with your cursor."),
  unavailable: ending(1013, true, "unavailable", "The server cannot store messages now. Reconnect and try again."),
  expired: { error: tokenExpired(), reconnect: true, code: 4401 },
  revoked: ending(4403, false, "forbidden", "This user's access was revoked. Sign in again."),
  dismissed: ending(1000, false, "forbidden", "The server closed this connection."),
  noHandshake: ending(1008, true, "bad_request", "The client did not complete its handshake in time."),
  malformed: ending(1002, true, "bad_request", "The client sent something that its protocol does not allow."),
} as const satisfies Record<string, Ending>;
