import { packAttributes, toEntry, unpackContent } from "../entries.js";
import type { Entry } from "../store.js";
import type { Mark } from "./head.js";

/** Past this, other nodes read a commit's stored entries from the log instead of the bus. */
const MAX_STORED_CHARACTERS = 512 * 1024;

/** What one commit did. It has all the entries that are not stored, and either all or none of the rest. */
export interface News {
  readonly mark: Mark;
  readonly entries: readonly Entry[];
}

export function encodeNews({ mark, entries }: News): string {
  const characters = entries.reduce((sum, { offset, data }) => sum + (offset > 0 ? data.length + 64 : 0), 0);
  const sent = characters > MAX_STORED_CHARACTERS ? entries.filter(({ offset }) => offset === 0) : entries;
  const lines = sent.map((entry) =>
    [entry.position, entry.offset, entry.stamp, entry.channel, packAttributes(entry), entry.data].join("\t"),
  );
  return [JSON.stringify({ ...mark, stamp: `${mark.stamp}` }), ...lines].join("\n");
}

export function decodeNews(text: string): News {
  const [first = "", ...lines] = text.split("\n");
  const mark = JSON.parse(first);
  const entries = lines.map((line) => {
    const [position, offset, stamp = "", channel = "", attributes = "", ...data] = line.split("\t");
    return toEntry(
      unpackContent(channel, attributes, data.join("\t")),
      Number(position),
      Number(offset),
      BigInt(stamp),
    );
  });
  return { mark: { ...mark, stamp: BigInt(mark.stamp) }, entries };
}
