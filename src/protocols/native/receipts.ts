import type { Log } from "../../log/log.js";
import type { Append, Draft, Outcome, Placement } from "../../log/store.js";
import { TidewireError } from "../../wire/errors.js";
import { quoteLabel } from "../../wire/names.js";

type Id = string | undefined;

export interface Payee {
  reply(id: Id, ok: string): void;
  refuse(id: Id, error: TidewireError): void;
  fault(error: unknown): void;
}

/** One connection's publishes that wait for the log, which settles them in order. */
export class Receipts {
  readonly #log: Log;
  readonly #payee: Payee;
  /** Those from `#first` on are waiting. */
  #ids: Id[] = [];
  #first = 0;
  /** Once set, later publishes fail too, so that a retry cannot be overtaken. */
  #failure: TidewireError | undefined;
  #onSettled: (() => void) | undefined;

  constructor(log: Log, payee: Payee) {
    this.#log = log;
    this.#payee = payee;
  }

  /** Throws if the log does not take it. */
  submit(id: Id, draft: Draft): void {
    try {
      if (this.#failure) throw this.#failure;
      this.#log.stream(draft, this.#settle);
      this.#ids.push(id);
    } catch (error) {
      this.#failure ??= error as TidewireError;
      if (this.#ids.length === 0) this.#closeSoon();
      throw error;
    }
  }

  /** Resolves once all have been answered. Undefined if they already have. */
  settled(): Promise<void> | undefined {
    if (this.#ids.length === 0) return undefined;
    return new Promise((resolve) => {
      this.#onSettled = resolve;
    });
  }

  readonly #settle = (outcome: Outcome, { drafts }: Append): void => {
    if (outcome instanceof TidewireError) this.#failure ??= outcome;
    for (let index = 0; index < drafts.length; index++) {
      const id = this.#ids[this.#first++];
      if (outcome instanceof TidewireError) this.#payee.refuse(id, outcome);
      else this.#payee.reply(id, this.#receipt(drafts[index] as Draft, outcome[index] as Placement));
    }
    if (2 * this.#first < this.#ids.length) return;
    this.#ids = this.#ids.slice(this.#first);
    this.#first = 0;
    if (this.#ids.length > 0) return;
    this.#onSettled?.();
    this.#onSettled = undefined;
    if (this.#failure) this.#closeSoon();
  };

  /** After the commands that were already read have had their answers. */
  #closeSoon(): void {
    setImmediate(() => this.#payee.fault(this.#failure));
  }

  #receipt({ channel }: Draft, { position, offset, duplicate }: Placement): string {
    if (offset === 0) return `{"channel":${quoteLabel(channel)}}`;
    const end = duplicate ? '","duplicate":true}' : '"}';
    return `{"channel":${quoteLabel(channel)},"offset":${offset},"cursor":"${this.#log.cursorAt(position)}${end}`;
  }
}
