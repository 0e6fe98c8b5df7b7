import type { ErrorBody, ErrorCode } from "../wire/errors.js";

export type ClientErrorCode =
  | ErrorCode
  /** It never left this client, and never will. */
  | "discarded"
  /** It left, but the link dropped or the client closed before the answer came. It may have taken effect. */
  | "interrupted"
  /** It left, but no answer came in time. It may have taken effect. */
  | "timeout"
  /** The client or the subscription was closed. */
  | "closed"
  /** A `for await` loop met a gap that nobody was listening for. */
  | "gap";

/** Programs branch on `code`. The message is for people, and says what to do. */
export class ClientError extends Error {
  override readonly name = "ClientError";
  readonly code: ClientErrorCode;

  constructor(code: ClientErrorCode, message: string, cause?: unknown) {
    super(message, cause === undefined ? undefined : { cause });
    this.code = code;
  }
}

export const fromServer = ({ code, message }: ErrorBody): ClientError => new ClientError(code, message);

export const unreachable = (cause?: unknown): ClientError =>
  new ClientError("unavailable", "The server cannot be reached.", cause);

export const warn = (problem: unknown): void => console.warn("Tidewire:", problem);

/** Runs the application's code, whose faults must not disturb the client or other handlers. */
export function guarded(run: () => unknown): Promise<unknown> | undefined {
  try {
    const result = run();
    return result instanceof Promise ? result.catch(console.error) : undefined;
  } catch (thrown) {
    console.error(thrown);
    return undefined;
  }
}
