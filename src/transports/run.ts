/** Text or binary. A list is several frames that must stay together. */
export type Frame = string | Uint8Array | readonly (string | Uint8Array)[];

export type Frames = readonly (string | Uint8Array)[];

/**
 * The frames that wait for one link's next write, as a list that is linked backward.
 * Links that are sent the same frames in the same order hold the same run, so its bytes are built once for them all.
 */
export class Run {
  readonly previous: Run | undefined;
  /** The size of its frames in bytes. */
  readonly weight: number;
  readonly #frame: Frame;
  readonly #share: object | undefined;
  #next: Run | undefined;
  #bytes: Buffer | undefined;

  constructor(previous?: Run, frame: Frame = "", share?: object) {
    this.previous = previous;
    this.weight = (previous?.weight ?? 0) + weigh(frame);
    this.#frame = frame;
    this.#share = share;
  }

  /** This run and then `frame`. Callers that pass the same `share`, one after another, get the same run. */
  followedBy(frame: Frame, share: object | undefined): Run {
    if (share === undefined) return new Run(this, frame);
    if (this.#next === undefined || this.#next.#share !== share) this.#next = new Run(this, frame, share);
    return this.#next;
  }

  frames(): Frames {
    if (this.previous && !this.previous.previous && typeof this.#frame === "string") return [this.#frame];
    const frames: (string | Uint8Array)[] = [];
    for (let run: Run = this; run.previous; run = run.previous) {
      const frame = run.#frame;
      if (typeof frame === "string" || frame instanceof Uint8Array) frames.push(frame);
      else frames.push(...frame.toReversed());
    }
    return frames.reverse();
  }

  bytes(framing: Framing): Buffer {
    this.#bytes ??= framing.pack(this.frames());
    return this.#bytes;
  }
}

/** How a kind of link lays frames out as bytes. Make one for each kind, not for each link. */
export class Framing {
  /** Where all runs of this kind start. */
  readonly empty = new Run();
  readonly pack: (frames: Frames) => Buffer;

  constructor(pack: (frames: Frames) => Buffer) {
    this.pack = pack;
  }
}

/** Measuring a string also joins up its pieces, while they are still in the cache, and lets them be collected. */
function weigh(frame: Frame): number {
  if (typeof frame === "string" || frame instanceof Uint8Array) return Buffer.byteLength(frame);
  return frame.reduce((sum, part) => sum + Buffer.byteLength(part), 0);
}
