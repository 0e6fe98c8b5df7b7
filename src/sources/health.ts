import type { Logger } from "../observe/logger.js";

/** A flood of dead letters is summed up in the log this often. */
const DEAD_LETTER_LOG_MS = 10_000;

/** How one source is doing on this node. It logs changes, never payloads, and not every retry. */
export class Health {
  stored = 0;
  duplicates = 0;
  deadLetters = 0;
  connections = 0;
  readonly #logger: Logger;
  /** By what is failing: the connection, the store, or one lookup. */
  readonly #faults = new Map<unknown, string>();
  #deadLetterLoggedAt = Number.NEGATIVE_INFINITY;

  constructor(logger: Logger) {
    this.#logger = logger;
  }

  /** The oldest fault that has not passed. */
  get fault(): string | undefined {
    return this.#faults.values().next().value;
  }

  isFailing(part: unknown): boolean {
    return this.#faults.has(part);
  }

  isFailingBesides(part: unknown): boolean {
    return this.#faults.size > Number(this.#faults.has(part));
  }

  fail(part: unknown, fault: string): void {
    if (![...this.#faults.values()].includes(fault))
      this.#logger.warn({ fault }, "A source is failing, and will keep trying");
    this.#faults.set(part, fault);
  }

  recover(part: unknown): void {
    if (this.#faults.delete(part) && this.#faults.size === 0) this.#logger.info("A source is working again");
  }

  /** For when this node stops running the source. */
  forgetFaults(): void {
    this.#faults.clear();
  }

  countDeadLetter(channel: string): void {
    this.deadLetters++;
    if (performance.now() - this.#deadLetterLoggedAt < DEAD_LETTER_LOG_MS) return;
    this.#deadLetterLoggedAt = performance.now();
    this.#logger.warn(
      { channel, total: this.deadLetters },
      "A source set a message aside. The channel has it, with the reason",
    );
  }
}
