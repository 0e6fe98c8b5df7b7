import type { Line } from "./line.js";
import type { GuestApi } from "./wire.js";

/** With this much still to be written to a worker, commits wait for it, and the bus drops what is meant for it. */
const FULL_BYTES = 16 * 1024 * 1024;

/** What the host needs of a worker's process. */
export interface Killable {
  readonly ended: Promise<unknown>;
  kill(): void;
}

/** A worker as the host sees it: what it listens to, and how far behind it is. */
export class Guest {
  readonly line: Line<GuestApi>;
  readonly topics = new Set<string>();
  /** Whether it has opened the store. */
  fed = false;

  readonly #process: Killable;
  #unsentBytes = 0;
  #onProgress: (() => void) | undefined;

  constructor(line: Line<GuestApi>, process: Killable) {
    this.line = line;
    this.#process = process;
  }

  get full(): boolean {
    return this.#unsentBytes >= FULL_BYTES;
  }

  send<Name extends keyof GuestApi>(method: Name, parameters: Parameters<GuestApi[Name]>, bytes: number): void {
    this.#unsentBytes += bytes;
    this.line.tell(method, parameters, () => {
      this.#unsentBytes -= bytes;
      this.#onProgress?.();
    });
  }

  /** Resolves once it is not full. A worker that stays so for `patience` has hung, and is killed. */
  async room(patience: number): Promise<void> {
    const giveUp = setTimeout(() => this.#process.kill(), patience);
    // Writes to a process that has ended are called back too.
    await new Promise<void>((resolve) => {
      this.#onProgress = () => this.full || resolve();
      this.#onProgress();
    });
    this.#onProgress = undefined;
    clearTimeout(giveUp);
  }
}
