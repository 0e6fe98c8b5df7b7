import type { Logger } from "../observe/logger.js";
import { type ErrorBody, publicError, TidewireError } from "../wire/errors.js";
import type { Mail } from "./mail.js";

const MAX_BYTES = 8 * 1024 * 1024;

interface Waiting {
  readonly node: string;
  settle(error: TidewireError | undefined, answer?: Buffer): void;
}

export const noAnswer = (node: string) => new TidewireError("unavailable", `Node ${node} does not answer. Try again.`);

function encode(value: unknown): Buffer {
  const bytes = Buffer.from(JSON.stringify(value) ?? "");
  if (bytes.length > MAX_BYTES)
    throw new TidewireError("too_large", `Nodes can pass each other ${MAX_BYTES} bytes at once.`);
  return bytes;
}

const decode = (bytes: Buffer | undefined): unknown => (bytes?.length ? JSON.parse(bytes.toString()) : undefined);

/** Requests and replies between nodes. A question is asked once: one that is lost times out. */
export class Questions {
  readonly #node: string;
  readonly #mail: Mail;
  readonly #logger: Logger;
  readonly #handlers = new Map<string, (question: never) => unknown>();
  readonly #waiting = new Map<number, Waiting>();
  #asked = 0;

  constructor(node: string, mail: Mail, logger: Logger) {
    this.#node = node;
    this.#mail = mail;
    this.#logger = logger;
    mail.on<{ id: number; kind: string }>("question", (from, { id, kind }, body) => {
      this.#answer(kind, body).then(
        (answer) => mail.send(from, "answer", { id }, answer),
        (error) => mail.send(from, "answer", { id, error }),
      );
    });
    mail.on<{ id: number; error?: ErrorBody }>("answer", (_from, { id, error }, body) => {
      this.#waiting.get(id)?.settle(error && new TidewireError(error.code, error.message), body);
    });
  }

  handle<Question>(kind: string, handler: (question: Question) => unknown): void {
    this.#handlers.set(kind, handler);
  }

  ask<Answer>(node: string, kind: string, question: unknown, timeout: number): Promise<Answer> {
    return new Promise((resolve, reject) => {
      const body = encode(question);
      const id = ++this.#asked;
      const settle: Waiting["settle"] = (error, answer) => {
        clearTimeout(timer);
        this.#waiting.delete(id);
        if (error) reject(error);
        else resolve(decode(answer) as Answer);
      };
      const timer = setTimeout(() => settle(noAnswer(node)), timeout);
      this.#waiting.set(id, { node, settle });
      // A node can answer itself while the bus is down.
      if (node === this.#node) this.#answer(kind, body).then((answer) => settle(undefined, answer), settle);
      else this.#mail.send(node, "question", { id, kind }, body);
    });
  }

  /** Fails the questions that wait for `node`, or all of them. */
  abandon(node?: string): void {
    for (const waiting of this.#waiting.values()) {
      if (node === undefined || waiting.node === node) waiting.settle(noAnswer(waiting.node));
    }
  }

  async #answer(kind: string, question: Buffer): Promise<Buffer> {
    try {
      const handler = this.#handlers.get(kind);
      if (!handler) throw noAnswer(this.#node);
      return encode(await handler(decode(question) as never));
    } catch (thrown) {
      if (!(thrown instanceof TidewireError))
        this.#logger.error({ err: thrown, kind }, "A node's question hit a fault");
      throw publicError(thrown);
    }
  }
}
