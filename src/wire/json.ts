// Payloads travel as JSON text, so that 9007199254740993 keeps its digits. `JSON.parse` says whether text is valid;
// the functions here find values inside text that is known to be.
import { TidewireError } from "./errors.js";

export const MAX_DEPTH = 128;

const QUOTE = 0x22;
const BACKSLASH = 0x5c;
const COMMA = 0x2c;
const SPACE = 0x20;

// "[" and "{" differ in one bit, as do "]" and "}".
const opens = (code: number) => (code | 0x20) === 0x7b;
const closes = (code: number) => (code | 0x20) === 0x7d;

function skipSpace(text: string, from: number): number {
  let at = from;
  while (text.charCodeAt(at) <= SPACE) at++;
  return at;
}

function endOfString(text: string, start: number): number {
  for (let at = text.indexOf('"', start + 1); at > 0; at = text.indexOf('"', at + 1)) {
    let backslashes = 0;
    while (text.charCodeAt(at - backslashes - 1) === BACKSLASH) backslashes++;
    if (backslashes % 2 === 0) return at + 1;
  }
  return text.length;
}

function endOfValue(text: string, start: number, maxDepth = Number.POSITIVE_INFINITY): number {
  let at = start;
  let depth = 0;
  while (at < text.length) {
    const code = text.charCodeAt(at);
    if (depth === 0 && (code === COMMA || code <= SPACE || closes(code))) break;
    at = code === QUOTE ? endOfString(text, at) : at + 1;
    if (closes(code)) depth--;
    else if (opens(code) && ++depth > maxDepth) {
      throw new TidewireError("bad_request", `The JSON is nested more than ${MAX_DEPTH} deep. Flatten it.`);
    }
  }
  return at;
}

/** Refuses text nested too deeply. `envelope` counts the levels around the payload, which are not held against it. */
export function checkDepth(text: string, envelope = 0): void {
  if (text.length > MAX_DEPTH) endOfValue(text, skipSpace(text, 0), MAX_DEPTH + envelope);
}

/** `JSON.parse` for outside input: checks the depth first, and fails with `bad_request`. */
export function parseJson(text: string, envelope = 0): unknown {
  checkDepth(text, envelope);
  try {
    return JSON.parse(text);
  } catch (cause) {
    throw new TidewireError("bad_request", `That is not valid JSON: ${(cause as Error).message}`);
  }
}

/** Whether `text` is JSON. Throws if it is, but nested too deeply. */
export function isJson(text: string): boolean {
  try {
    JSON.parse(text);
  } catch {
    return false;
  }
  checkDepth(text);
  return true;
}

export function isObject(value: unknown): value is Record<string, unknown> {
  return typeof value === "object" && value !== null && !Array.isArray(value);
}

/** Valid JSON on one line. A raw line break can only stand between tokens, so removing it changes no value. */
export function oneLine(json: string): string {
  return (json.includes("\n") || json.includes("\r") ? json.replace(/[\r\n]/g, "") : json).trim();
}

/** Calls `visit` with the bounds of each member of an object: its quoted name, then its value. */
function eachMember(json: string, visit: (name: number, nameEnd: number, value: number, valueEnd: number) => void) {
  let at = skipSpace(json, skipSpace(json, 0) + 1);
  while (json.charCodeAt(at) === QUOTE) {
    const nameEnd = endOfString(json, at);
    const value = skipSpace(json, skipSpace(json, nameEnd) + 1);
    const valueEnd = endOfValue(json, value);
    visit(at, nameEnd, value, valueEnd);
    at = skipSpace(json, skipSpace(json, valueEnd) + 1);
  }
}

/** The text of each member of a valid JSON object. Of repeated names the last counts, as in `JSON.parse`. */
export function rawMembers(json: string): Map<string, string> {
  const members = new Map<string, string>();
  eachMember(json, (name, nameEnd, value, valueEnd) => {
    members.set(JSON.parse(json.slice(name, nameEnd)), json.slice(value, valueEnd));
  });
  return members;
}

/** The text of one member of a valid JSON object. `wanted` is plain letters: for any other name, use `rawMembers`. */
export function rawMember(json: string, wanted: string): string | undefined {
  let found: string | undefined;
  eachMember(json, (name, nameEnd, value, valueEnd) => {
    const length = nameEnd - name - 2;
    const isWanted =
      length === wanted.length
        ? json.startsWith(wanted, name + 1)
        : // An escape makes the spelling of a name longer, as in "d\u0061ta".
          length > wanted.length + 4 && JSON.parse(json.slice(name, nameEnd)) === wanted;
    if (isWanted) found = json.slice(value, valueEnd);
  });
  return found;
}

/** The text of each element of a valid JSON array. */
export function rawElements(json: string): string[] {
  const elements: string[] = [];
  let at = skipSpace(json, skipSpace(json, 0) + 1);
  while (at < json.length && !closes(json.charCodeAt(at))) {
    const end = endOfValue(json, at);
    elements.push(json.slice(at, end));
    at = skipSpace(json, skipSpace(json, end) + 1);
  }
  return elements;
}
