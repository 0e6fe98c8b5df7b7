import { TidewireError } from "./errors.js";

const MAX_NAME_BYTES = 255;

/** Control characters, and halves of surrogate pairs, which UTF-8 cannot carry. */
const unprintable = /[\p{Cc}\p{Cs}]/u;
const needsEscape = /["\\]/;
const utf8 = new TextEncoder();

export const isPattern = (name: string): boolean => name.endsWith("*");

/** Names that start with `@` belong to the server. */
export const isReserved = (name: string): boolean => name.startsWith("@");

/** Whether a name or pattern selects `channel`. `*` alone leaves out the server's own channels. */
export function matches(name: string, channel: string): boolean {
  if (!isPattern(name)) return name === channel;
  return name === "*" ? !isReserved(channel) : channel.startsWith(name.slice(0, -1));
}

/** The name or pattern that selects exactly what both select, if anything. */
export function intersect(a: string, b: string): string | undefined {
  if (!isPattern(a)) return matches(b, a) ? a : undefined;
  if (!isPattern(b)) return matches(a, b) ? b : undefined;
  const [wide, narrow] = a.length <= b.length ? [a, b] : [b, a];
  return matches(wide, narrow) ? narrow : undefined;
}

export function fitsInBytes(text: string, limit: number): boolean {
  return text.length * 3 <= limit || (text.length <= limit && utf8.encode(text).length <= limit);
}

/** Checks a short piece of text that names something: an event, a user, a key. `what` starts the error's sentence. */
export function checkLabel(what: string, value: unknown, maxBytes = MAX_NAME_BYTES): asserts value is string {
  if (typeof value !== "string" || value === "" || !fitsInBytes(value, maxBytes)) {
    throw new TidewireError("bad_request", `${what} must be text of 1 to ${maxBytes} bytes.`);
  }
  if (unprintable.test(value)) {
    throw new TidewireError("bad_request", `${what} must be valid Unicode with no control characters.`);
  }
}

/** A name that has passed `checkLabel`, as JSON. Few need escaping, and asking is far cheaper than `JSON.stringify`. */
export const quoteLabel = (label: string): string => (needsEscape.test(label) ? JSON.stringify(label) : `"${label}"`);

export function checkChannel(name: unknown): asserts name is string {
  checkLabel("A channel name", name);
  if (name.includes("*")) {
    throw new TidewireError("bad_request", "A channel name cannot hold *, which only ends a pattern to subscribe to.");
  }
  if (name === "." || name === "..") throw new TidewireError("bad_request", `"${name}" is not a channel name.`);
}

export function checkChannelOrPattern(name: unknown): asserts name is string {
  if (typeof name !== "string" || !isPattern(name)) checkChannel(name);
  else if (name !== "*" && name !== ".*" && name !== "..*") checkChannel(name.slice(0, -1));
}
