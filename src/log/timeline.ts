// Cursors, and what they mean after the store has gone back in time.
//
// A cursor is an epoch's id, a position, and sometimes a stamp:  LLLLL TTTTTTT RR  position  [.stamp]
// L names the log, T is when the epoch began, and R is random.
import { randomInt } from "node:crypto";

/** One writer's stretch of the log. It holds the positions after `start`, up to the start of the next. */
export interface Epoch {
  readonly id: string;
  readonly start: number;
}

/** A point in the log. `stamp` tells apart the messages that are not stored, which share a position. */
export interface Point {
  readonly position: number;
  readonly stamp?: bigint | undefined;
}

export type Located = ({ readonly is: "known" | "reset" } & Point) | { readonly is: "unknown" };

/** In the order that strings sort in, so that ids compare by time. */
const DIGITS = "0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz";
const LOG_ID_LENGTH = 5;
const TIME_LENGTH = 7;
const TIME_ORIGIN = Date.UTC(2020, 0);
const CURSOR = /^([0-9A-Za-z]{14})(0|[1-9]\d{0,14})(?:\.([1-9]\d{0,18}))?$/;

const randomDigits = (length: number) => Array.from({ length }, () => DIGITS.charAt(randomInt(DIGITS.length))).join("");

function timeDigits(time: number): string {
  let digits = "";
  for (
    let rest = Math.max(0, time - TIME_ORIGIN);
    digits.length < TIME_LENGTH;
    rest = Math.floor(rest / DIGITS.length)
  ) {
    digits = DIGITS.charAt(rest % DIGITS.length) + digits;
  }
  return digits;
}

/** The epoch that follows `previous`, or the first of a new log. */
export function beginEpoch(previous: Epoch | undefined, head: number, now = Date.now()): Epoch {
  const log = previous?.id.slice(0, LOG_ID_LENGTH) ?? randomDigits(LOG_ID_LENGTH);
  return { id: log + timeDigits(now) + randomDigits(2), start: head };
}

export class Timeline {
  readonly #epochs: readonly Epoch[];

  /** `epochs` are oldest first. */
  constructor(epochs: readonly Epoch[]) {
    this.#epochs = epochs;
  }

  /** A position has one cursor for good, since it names the epoch in which that position was written. */
  cursorAt(position: number, stamp?: bigint): string {
    const epochs = this.#epochs;
    let index = epochs.length - 1;
    while (index > 0 && (epochs[index] as Epoch).start >= position) index--;
    const cursor = (epochs[index] as Epoch).id + position;
    return stamp === undefined ? cursor : `${cursor}.${stamp}`;
  }

  locate(cursor: string, head: number): Located {
    const epochs = this.#epochs;
    const [, id, digits, stamp] = CURSOR.exec(cursor) ?? [];
    if (!id || !epochs[0]?.id.startsWith(id.slice(0, LOG_ID_LENGTH))) return { is: "unknown" };
    const position = Number(digits);

    const index = epochs.findIndex((epoch) => epoch.id === id);
    if (index >= 0) {
      const end = epochs[index + 1]?.start;
      if (position <= (end ?? head)) return { is: "known", position, stamp: stamp ? BigInt(stamp) : undefined };
      // No writer has reached a position past the head of the epoch that is still open.
      return end === undefined ? { is: "unknown" } : { is: "reset", position: end };
    }

    // The whole epoch was lost. Ours that began after it did so on the restored store, so the histories part there.
    const fork = epochs.find((epoch) => epoch.id > id) ?? (epochs.at(-1) as Epoch);
    return { is: "reset", position: Math.min(position, fork.start) };
  }
}
