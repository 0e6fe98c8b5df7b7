import { writeSync } from "node:fs";

export interface DirectWriter {
  /** The kernel's buffer was full, or the peer has gone. */
  leftOver(bytes: Buffer): void;
}

/**
 * Writes straight to sockets' descriptors, which skips their streams' bookkeeping. Each system call leaves the
 * processor's caches cold, so the bytes of many writes are prepared first, and little runs between the calls.
 */
export class DirectWrites {
  readonly #writers: DirectWriter[] = [];
  readonly #descriptors: number[] = [];
  readonly #buffers: Buffer[] = [];
  readonly #lengths: number[] = [];

  /** Until `run`, nothing else may write to the descriptor, or close it. */
  add(writer: DirectWriter, descriptor: number, bytes: Buffer, length: number): void {
    this.#writers.push(writer);
    this.#descriptors.push(descriptor);
    this.#buffers.push(bytes);
    this.#lengths.push(length);
  }

  run(): void {
    const [descriptors, buffers, lengths] = [this.#descriptors, this.#buffers, this.#lengths];
    for (let index = 0; index < descriptors.length; index++) {
      const bytes = buffers[index] as Buffer;
      const length = lengths[index] as number;
      let written = 0;
      try {
        written = writeSync(descriptors[index] as number, bytes, 0, length);
      } catch {
        // The stream knows what to do about each kind of failure.
      }
      if (written < length) this.#writers[index]?.leftOver(bytes.subarray(written, length));
    }
  }
}
