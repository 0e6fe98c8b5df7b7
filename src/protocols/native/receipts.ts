import type { Log } from "../../log/log.js";
import type { Draft, Outcome, Placement } from "../../log/store.js";
import { TidewireError } from "../../wire/errors.js";

export interface Payee {
  reply(id: string | undefined, ok: string): void;
  refuse(id: string | undefined, error: TidewireError): void;
  fault(error: unknown): void;
}

/** One connection's publishes that wait for the log, which settles them in order. */
export class Receipts {
  readonly #log: Log;
  readonly #payee: Payee;
  #waiting = 0;
  /** Once set, later publishes fail too, so that a retry cannot be overtaken. */
  #failure: TidewireError | undefined;
  #onSettled: (() => void) | undefined;

  constructor(log: Log, payee: Payee) {
    this.#log = log;
    this.#payee = payee;
  }

  submit(id: string | undefined, draft: Draft): void {
    this.#waiting++;
    try {
      if (this.#failure) throw this.#failure;
      this.#log.submit({ drafts: [draft] }, (outcome) => this.#settle(id, draft.channel, outcome));
    } catch (error) {
      this.#settle(id, draft.channel, error as TidewireError);
    }
  }

  /** Resolves once all have been answered. Undefined if they already have. */
  settled(): Promise<void> | undefined {
    if (this.#waiting === 0) return undefined;
    return new Promise((resolve) => {
      this.#onSettled = resolve;
    });
  }

  #settle(id: string | undefined, channel: string, outcome: Outcome): void {
    if (outcome instanceof TidewireError) {
      this.#failure ??= outcome;
      this.#payee.refuse(id, outcome);
    } else {
      this.#payee.reply(id, this.#receipt(channel, outcome[0] as Placement));
    }
    if (--this.#waiting > 0) return;
    this.#onSettled?.();
    this.#onSettled = undefined;
    // The log fails a batch in one go. The close comes after that, and after the commands that were already read.
    if (this.#failure) setImmediate(() => this.#payee.fault(this.#failure));
  }

  #receipt(channel: string, { position, offset, duplicate }: Placement): string {
    const start = `{"channel":${JSON.stringify(channel)}`;
    if (offset === 0) return `${start}}`;
    return `${start},"offset":${offset},"cursor":"${this.#log.cursorAt(position)}"${duplicate ? ',"duplicate":true}' : "}"}`;
  }
}
