/** V8 gives a string of 128 KiB or more pages of its own, which costs several times as much as filling them. */
const JOINED_CHARACTERS = 60_000;

/** Joins lines into as few pieces of a moderate size as will hold them. */
export function joinLines(lines: readonly string[]): string[] {
  const pieces: string[] = [];
  for (let start = 0, end = 0; start < lines.length; start = end) {
    let characters = (lines[end++] as string).length;
    while (end < lines.length && characters + (lines[end] as string).length < JOINED_CHARACTERS) {
      characters += (lines[end++] as string).length + 1;
    }
    pieces.push(lines.slice(start, end).join("\n"));
  }
  return pieces;
}

export const splitLines = (pieces: readonly string[]): string[] =>
  ([] as string[]).concat(...pieces.map((piece) => piece.split("\n")));
