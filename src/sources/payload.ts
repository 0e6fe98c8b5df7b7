// Reads a broker's bytes, and edits JSON as text so that all but the edited field stays as it was.
import jsonc from "jsonc-parser";
import { decodeText, markedEncoding } from "../config/text.js";
import { isJson, oneLine, parseJson, rawMembers } from "../wire/json.js";
import type { SourceConfig } from "./config.js";
import { Undeliverable } from "./template.js";

export type Payload =
  { readonly is: "json" | "text"; readonly text: string } | { readonly is: "bytes"; readonly bytes: Buffer };

function textOf(bytes: Buffer, encoding: string): string | undefined {
  try {
    return decodeText(bytes, encoding);
  } catch {
    return undefined;
  }
}

/** JSON that is nested too deeply is still good as text. */
function hasFields(text: string): boolean {
  try {
    return isJson(text);
  } catch {
    return false;
  }
}

/** What the bytes hold. Throws if that is not what `as` asks for. */
export function readPayload(bytes: Buffer, as: SourceConfig["as"]): Payload {
  if (as === "bytes") return { is: "bytes", bytes };
  const encoding = markedEncoding(bytes) ?? "utf-8";
  const text = textOf(bytes, encoding);
  if (text === undefined) {
    if (as === "auto") return { is: "bytes", bytes };
    throw new Undeliverable(`The message is not valid ${encoding.toUpperCase()}.`);
  }
  if (as === "json") parseJson(text);
  if (as === "json" || (as === "text" ? hasFields(text) : isJson(text))) return { is: "json", text };
  // Almost any bytes are valid UTF-16, so two that look like its mark do not make them text.
  return as === "text" || encoding === "utf-8" ? { is: "text", text } : { is: "bytes", bytes };
}

/** The payload in the form that the log takes. */
export function encodePayload(payload: Payload): { data: string; encoding?: "base64"; size?: number } {
  if (payload.is === "bytes") return { data: `"${payload.bytes.toString("base64")}"`, encoding: "base64" };
  if (payload.is === "json") return { data: oneLine(payload.text) };
  return { data: JSON.stringify(payload.text), size: Buffer.byteLength(payload.text) };
}

/** Sets the field at `path` of valid JSON to `value`, which is JSON too. Objects on the way are made as needed. */
export function setField(json: string, [name, ...rest]: readonly string[], value: string): string {
  if (name === undefined) return value;
  if (!json.trimStart().startsWith("{")) throw new Undeliverable(`"${name}" can only be set in a JSON object.`);
  const old = rawMembers(json).get(name);
  const field = setField(old === undefined || old === "null" ? "{}" : old, rest, value);
  if (old === undefined) {
    const end = json.slice(0, json.lastIndexOf("}")).trimEnd().length;
    return `${json.slice(0, end)}${json[end - 1] === "{" ? "" : ","}${JSON.stringify(name)}:${field}${json.slice(end)}`;
  }
  // Of repeated names the last counts, as in `JSON.parse`.
  const members = jsonc.parseTree(json)?.children ?? [];
  const { offset, length } = members.findLast(({ children }) => children?.[0]?.value === name) as jsonc.Node;
  const end = offset + length;
  return json.slice(0, end - old.length) + field + json.slice(end);
}
