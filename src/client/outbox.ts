import { MAX_REQUEST_BYTES } from "../wire/protocol.js";
import type { Connection } from "./connection.js";
import { ClientError, fromServer } from "./errors.js";

const MAX_OFFLINE_LENGTH = 16 * 1024 * 1024;
const LONGEST_TIMER_MS = 2 ** 31 - 1;

/** Only a publish has a key, and so only a publish is ever sent twice. */
type Kind = "publish" | "send" | "request";

interface Letter {
  readonly kind: Kind;
  readonly line: string;
  readonly deadline: number;
  sent: boolean;
  settle(error: ClientError | undefined, ok?: unknown): void;
}

/** Whether the server would close the link on this line rather than answer it, so that a retry could never end. */
function overflows(line: string, messageBytes: number): boolean {
  const limit = Math.max(MAX_REQUEST_BYTES - 1024, (messageBytes * 4) / 3 + 4096);
  return messageBytes > 0 && line.length * 3 > limit && new Blob([line]).size > limit;
}

/** Commands whose callers wait for an answer. They go out in the order they were made, and each one settles. */
export class Outbox {
  readonly #letters = new Set<Letter>();
  readonly #connection: Connection;
  readonly #capacity: number;
  #length = 0;

  constructor(connection: Connection, capacity = 10_000) {
    this.#connection = connection;
    this.#capacity = capacity;
  }

  post<Ok>(kind: Kind, line: string, timeout = 10_000): Promise<Ok> {
    return new Promise((resolve, reject) => {
      const { state, link } = this.#connection;
      if (state === "closed") throw this.#closedError();
      if (!link && (this.#letters.size >= this.#capacity || this.#length > MAX_OFFLINE_LENGTH)) {
        throw new ClientError("discarded", "The client is offline, and its buffer is full.");
      }
      const timer = setTimeout(() => this.#expire(letter), Math.min(timeout, LONGEST_TIMER_MS));
      const letter: Letter = {
        kind,
        line,
        deadline: Date.now() + timeout,
        sent: false,
        settle: (error, ok) => {
          if (!this.#letters.delete(letter)) return;
          this.#length -= line.length;
          clearTimeout(timer);
          if (error) reject(error);
          else resolve(ok as Ok);
        },
      };
      this.#letters.add(letter);
      this.#length += line.length;
      this.#send(letter);
    });
  }

  /** Call when the connection has changed. */
  review(): void {
    const { state, error } = this.#connection;
    for (const letter of this.#letters) {
      if (letter.sent && (state === "closed" || letter.kind !== "publish"))
        letter.settle(new ClientError("interrupted", "The connection ended before the answer came.", error));
      else if (state === "closed") letter.settle(this.#closedError());
      // The timer is not enough: a machine that wakes from sleep may reconnect first, after the key has lapsed.
      else if (Date.now() > letter.deadline) this.#expire(letter);
      else this.#send(letter);
    }
  }

  #send(letter: Letter): void {
    const { link, welcome } = this.#connection;
    if (!link || !welcome) return;
    if (overflows(letter.line, welcome.messageBytes)) {
      letter.settle(new ClientError("too_large", `A message can hold ${welcome.messageBytes} bytes. Send less.`));
      return;
    }
    letter.sent = true;
    link.send(letter.line, ({ ok, error }) => {
      if (ok) this.#connection.failures = 0;
      // The server now fails those behind it and closes, so they are all sent again in order.
      if (letter.kind === "publish" && error?.code === "unavailable") link.drop(fromServer(error));
      else letter.settle(error && fromServer(error), ok);
    });
  }

  #expire(letter: Letter): void {
    // The server takes it in the end, however long its rate limit holds it up, or else the link drops.
    if (letter.sent && letter.kind === "send") return;
    const { error } = this.#connection;
    letter.settle(
      letter.sent
        ? new ClientError("timeout", "No answer came in time.", error)
        : new ClientError("discarded", "The client stayed offline too long to send this.", error),
    );
  }

  #closedError(): ClientError {
    return this.#connection.error ?? new ClientError("discarded", "The client was closed.");
  }
}
