const statuses = {
  bad_request: 400,
  unauthorized: 401,
  token_expired: 401,
  forbidden: 403,
  not_found: 404,
  conflict: 409,
  too_large: 413,
  rate_limited: 429,
  unavailable: 503,
} as const;

export type ErrorCode = keyof typeof statuses;

export interface ErrorBody {
  code: ErrorCode;
  message: string;
}

/** Programs branch on `code`. The message is for people, and says what to do. */
export class TidewireError extends Error {
  override readonly name = "TidewireError";
  readonly code: ErrorCode;

  constructor(code: ErrorCode, message: string, options?: ErrorOptions) {
    super(message, options);
    this.code = code;
  }

  toJSON(): ErrorBody {
    return { code: this.code, message: this.message };
  }
}

export function statusOf(code: ErrorCode): (typeof statuses)[ErrorCode] {
  return statuses[code];
}

/** What a client may be told about `thrown`: the details of an unexpected fault stay on the server, as its cause. */
export function publicError(thrown: unknown): TidewireError {
  if (thrown instanceof TidewireError) return thrown;
  return new TidewireError("unavailable", "The server hit a fault. Try again shortly.", { cause: thrown });
}

export function messageOf(thrown: unknown): string {
  return thrown instanceof Error ? thrown.message : String(thrown);
}
