// An entry as one line of text, with tabs between its fields. Only the payload, which is last, can hold a tab.
//
//   in transit:  channel  attributes  data
//   in a block:  tick  offset  channel  attributes  data      (its stamp is the block's plus `tick`)
import { packAttributes, unpackContent } from "../entries.js";
import type { Content } from "../store.js";

export const contentLine = (content: Content): string =>
  `${content.channel}\t${packAttributes(content)}\t${content.data}`;

export const channelOf = (content: string): string => content.slice(0, content.indexOf("\t"));

const dataStart = (content: string) => content.indexOf("\t", content.indexOf("\t") + 1) + 1;

export function parseContent(content: string): Content {
  const channel = channelOf(content);
  const start = dataStart(content);
  return unpackContent(channel, content.slice(channel.length + 1, start - 1), content.slice(start));
}

export const withData = (content: string, data: string): string => content.slice(0, dataStart(content)) + data;

export interface Line {
  readonly tick: number;
  readonly offset: number;
  readonly content: string;
}

export const blockLine = (tick: number, offset: number, content: string): string => `${tick}\t${offset}\t${content}`;

export function parseLine(line: string): Line {
  const tickEnd = line.indexOf("\t");
  const offsetEnd = line.indexOf("\t", tickEnd + 1);
  return {
    tick: Number(line.slice(0, tickEnd)),
    offset: Number(line.slice(tickEnd + 1, offsetEnd)),
    content: line.slice(offsetEnd + 1),
  };
}
