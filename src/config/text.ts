// Text as people save it. A byte-order mark names the encoding; without one, it must be UTF-8.

/** The encoding that the first bytes of a file mark, if they do. */
export function markedEncoding(bytes: Uint8Array): "utf-8" | "utf-16le" | "utf-16be" | undefined {
  if (bytes[0] === 0xef && bytes[1] === 0xbb && bytes[2] === 0xbf) return "utf-8";
  if (bytes[0] === 0xff && bytes[1] === 0xfe) return "utf-16le";
  if (bytes[0] === 0xfe && bytes[1] === 0xff) return "utf-16be";
  return undefined;
}

/** Also recognises UTF-16 with no mark, by the zero byte in an ASCII first character. */
export function detectEncoding(bytes: Uint8Array): string {
  const unmarked = bytes[0] === 0 ? "utf-16be" : bytes[1] === 0 ? "utf-16le" : "utf-8";
  return markedEncoding(bytes) ?? unmarked;
}

/** Drops the mark. Throws on bytes that are not valid, so that no character is silently replaced. */
export function decodeText(bytes: Uint8Array, encoding = detectEncoding(bytes)): string {
  return new TextDecoder(encoding, { fatal: true }).decode(bytes);
}
