// A commit as it crosses to the writer's thread and back. A few strings and arrays cross far faster than objects do.
import type { ErrorBody } from "../../wire/errors.js";
import { joinLines } from "../../wire/lines.js";
import type { Append } from "../store.js";
import { contentLine } from "./lines.js";

export type Changes = Pick<Append, "statements" | "erasures">;

export interface Batch {
  /** That of the first draft. Each later one's is one more. */
  readonly stamp: bigint;
  /** How many drafts each append has. */
  readonly sizes: Uint32Array;
  /** A line for each draft, which is empty if the draft is not stored. */
  readonly contents: readonly string[];
  /** A line for each draft, if any has a key. */
  readonly keys: readonly string[];
  /** By the index of their append. */
  readonly changes: ReadonlyMap<number, Changes>;
}

export interface Committed {
  /** Two numbers for each draft: its position and its offset. */
  readonly places: Float64Array;
  /** By the index of a draft whose key was known: the stamp of the first that had it. */
  readonly duplicates: ReadonlyMap<number, bigint>;
  /** By the index of an append that took no effect. */
  readonly failures: ReadonlyMap<number, ErrorBody>;
}

export function packBatch(appends: readonly Append[], stamp: bigint): Batch {
  const sizes = new Uint32Array(appends.length);
  const contents: string[] = [];
  const keys: string[] = [];
  const changes = new Map<number, Changes>();
  for (let index = 0; index < appends.length; index++) {
    const { drafts, statements, erasures } = appends[index] as Append;
    sizes[index] = drafts.length;
    if (statements?.length || erasures?.length) changes.set(index, { statements, erasures });
    for (const draft of drafts) {
      if (draft.stored && draft.key !== undefined) {
        while (keys.length < contents.length) keys.push("");
        keys.push(`${draft.channel}\t${draft.key}`);
      }
      contents.push(draft.stored ? contentLine(draft) : "");
    }
  }
  return { stamp, sizes, contents: joinLines(contents), keys: joinLines(keys), changes };
}
