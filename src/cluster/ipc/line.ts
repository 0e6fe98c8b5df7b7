// Calls between a primary and one of its workers. They arrive in the order in which they were made.
import { ConfigError } from "../../config/values.js";
import { type ErrorCode, messageOf, TidewireError } from "../../wire/errors.js";

/** What a child process and its parent each have of the other. It must use "advanced" serialization. */
export interface Port extends Pick<NodeJS.EventEmitter, "on"> {
  send?(message: object, sent: () => void): unknown;
}

type Method = (...parameters: never[]) => unknown;

export type Methods<Api> = { [Name in keyof Api]: Method };

type Failure = { readonly message: string; readonly kind?: ErrorCode | "config" };

/** A call with no id wants no reply. */
type Call = { readonly id?: number; readonly method: string; readonly parameters: never[] };

type Reply = { readonly id: number; readonly value?: unknown; readonly failure?: Failure };

function describe(error: unknown): Failure {
  if (error instanceof TidewireError) return { message: error.message, kind: error.code };
  return error instanceof ConfigError ? { message: error.message, kind: "config" } : { message: messageOf(error) };
}

function revive({ message, kind }: Failure): Error {
  if (kind === undefined) return new Error(message);
  return kind === "config" ? new ConfigError(message) : new TidewireError(kind, message);
}

const hungUp = () => new TidewireError("unavailable", "A process of the server has stopped. Try again shortly.");

/** `Remote` is what the other end serves. */
export class Line<Remote extends Methods<Remote>> {
  readonly #port: Port;
  readonly #methods: Record<string, Method> = {};
  readonly #waiting = new Map<number, { resolve(value: never): void; reject(error: Error): void }>();
  #calls = 0;
  #connected = true;

  constructor(port: Port) {
    this.#port = port;
    port.on("message", (message: Call | Reply) => ("method" in message ? this.#serve(message) : this.#settle(message)));
    port.on("disconnect", () => {
      this.#connected = false;
      for (const { reject } of this.#waiting.values()) reject(hungUp());
      this.#waiting.clear();
    });
  }

  serve<Local extends Methods<Local>>(methods: Local): void {
    Object.assign(this.#methods, methods);
  }

  call<Name extends keyof Remote>(
    method: Name,
    ...parameters: Parameters<Remote[Name]>
  ): Promise<Awaited<ReturnType<Remote[Name]>>> {
    return new Promise((resolve, reject) => {
      if (!this.#connected) throw hungUp();
      const id = ++this.#calls;
      this.#send({ id, method, parameters });
      this.#waiting.set(id, { resolve, reject });
    });
  }

  /** A call with no reply. `sent` is told when it has left this process, or never will. */
  tell<Name extends keyof Remote>(method: Name, parameters: Parameters<Remote[Name]>, sent?: () => void): void {
    this.#send({ method, parameters }, sent);
  }

  /** A failure to send is followed by "disconnect", which deals with it. */
  #send(message: object, sent = () => {}): void {
    this.#port.send?.(message, sent);
  }

  async #serve({ id, method, parameters }: Call): Promise<void> {
    const run = () => this.#methods[method]?.(...parameters);
    if (id === undefined) return void run();
    try {
      this.#send({ id, value: await run() });
    } catch (error) {
      this.#send({ id, failure: describe(error) });
    }
  }

  #settle({ id, value, failure }: Reply): void {
    const waiting = this.#waiting.get(id);
    this.#waiting.delete(id);
    if (failure) waiting?.reject(revive(failure));
    else waiting?.resolve(value as never);
  }
}
