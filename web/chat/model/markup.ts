// Turns a message's text into a tree. The view makes elements of that, so no text ever becomes HTML.

export type Span =
  | string
  | { tag: "strong" | "em" | "u" | "blockquote"; children: Span[] }
  | { tag: "code" | "pre"; text: string }
  | { tag: "a"; href: string };

/** Longer text is shown as it is, since the work of finding marks grows faster than the text. */
const MAX_MARKED_LENGTH = 20_000;
const MAX_DEPTH = 4;

const BLOCK = /```(?:[\w+-]*\n)?(?<code>[\s\S]*?)\n?```\n?|(?<quote>(?:^> ?.*\n?)+)/gm;
/** A mark opens and closes only at the edge of a word, which leaves snake_case and 2*3*4 alone. */
const INLINE =
  /`(?<code>[^`\n]+)`|(?<link>\bhttps?:\/\/[^\s<>"]+)|(?<![\p{L}\p{N}])(?<mark>\*\*?|__?)(?<inner>[*_]{0,2}[^\s*_][^\n]{0,1000}?)(?<!\s)\k<mark>(?![\p{L}\p{N}])/gu;

const TAGS = { "*": "strong", "**": "strong", _: "em", __: "u" } as const;

type Groups = Partial<Record<string, string>>;

function split(
  text: string,
  pattern: RegExp,
  between: (text: string) => Span[],
  found: (groups: Groups) => Span[],
): Span[] {
  const spans: Span[] = [];
  let from = 0;
  for (const match of text.matchAll(pattern)) {
    spans.push(...between(text.slice(from, match.index)), ...found(match.groups ?? {}));
    from = match.index + match[0].length;
  }
  return [...spans, ...between(text.slice(from))].filter((span) => span !== "");
}

/** Punctuation after a link belongs to the sentence, unless it closes a bracket that the link opened. */
function link(text: string): Span[] {
  let end = text.length;
  while (".,;:!?'*_".includes(text.charAt(end - 1)) || (text[end - 1] === ")" && !text.includes("("))) end--;
  const href = text.slice(0, end);
  return URL.canParse(href) ? [{ tag: "a", href }, text.slice(end)] : [text];
}

function inline(text: string, depth = 0): Span[] {
  if (depth >= MAX_DEPTH) return [text];
  return split(
    text,
    INLINE,
    (plain) => [plain],
    ({ code, link: url, mark, inner = "" }) => {
      if (code !== undefined) return [{ tag: "code", text: code }];
      return url ? link(url) : [{ tag: TAGS[mark as keyof typeof TAGS], children: inline(inner, depth + 1) }];
    },
  );
}

export function parseMarkup(text: string): Span[] {
  if (text.length > MAX_MARKED_LENGTH) return [text];
  return split(text.replace(/\r\n?/g, "\n"), BLOCK, inline, ({ code, quote = "" }) => [
    code === undefined
      ? { tag: "blockquote", children: inline(quote.replace(/^> ?/gm, "").trimEnd()) }
      : { tag: "pre", text: code },
  ]);
}

/** The words alone, for a preview. */
export function plainText(spans: readonly Span[]): string {
  const words = (span: Span): string => {
    if (typeof span === "string") return span;
    const text = "children" in span ? plainText(span.children) : "text" in span ? span.text : span.href;
    return span.tag === "pre" || span.tag === "blockquote" ? `${text} ` : text;
  };
  return spans.map(words).join("");
}
