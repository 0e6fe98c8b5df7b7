// Reads one line of the native protocol.
import type { Submission } from "../../core/publisher.js";
import { TidewireError } from "../../wire/errors.js";
import { isJson, isObject, oneLine, parseJson, rawMember } from "../../wire/json.js";

const MAX_ID_LENGTH = 1024;

/** A command whose fields are still to be checked. */
export type Fields = Readonly<Record<string, unknown>>;

const PLAIN_TEXT = String.raw`[^"\\\x00-\x1f]*`;
const PLAIN_STRING = new RegExp(`^"${PLAIN_TEXT}"$`);
const USUAL_PUBLISH = new RegExp(
  String.raw`^\{"id":(0|[1-9]\d{0,14}),"op":"publish","channel":"(${PLAIN_TEXT})"` +
    `(?:,"event":"(${PLAIN_TEXT})")?(?:,"key":"(${PLAIN_TEXT})")?,"data":`,
);

/**
 * Reads a publish that is spelled as clients usually spell it, with the payload last, so that only the payload goes
 * through the JSON parser. Anything else gives undefined, and is left to `parseCommand`.
 */
export function parseUsualPublish(line: string): (Submission & { readonly id: string }) | undefined {
  const match = USUAL_PUBLISH.exec(line);
  if (!match || !line.endsWith("}")) return undefined;
  const data = line.slice(match[0].length, -1);
  const isPlain = PLAIN_STRING.test(data);
  if (!isPlain && !isJson(data)) return undefined;
  return {
    id: match[1] as string,
    channel: match[2],
    event: match[3],
    key: match[4],
    data: isPlain ? data : oneLine(data),
  };
}

export function parseCommand(line: string): Fields {
  const command = parseJson(line, 1);
  if (!isObject(command)) throw new TidewireError("bad_request", 'A command must be a JSON object with an "op".');
  return command;
}

/** The JSON of the command's id, as it was sent. */
export function idOf({ id }: Fields, line: string): string | undefined {
  if (id === undefined) return undefined;
  if (Number.isSafeInteger(id)) return `${id}`;
  const json = oneLine(rawMember(line, "id") as string);
  if (json.length > MAX_ID_LENGTH)
    throw new TidewireError("bad_request", `An "id" can hold ${MAX_ID_LENGTH} characters.`);
  return json;
}

/** The id of a line that was refused whole, as for its depth, so that its sender still gets an answer. */
export function salvageId(line: string): string | undefined {
  return /^\s*\{\s*"id"\s*:\s*(\d{1,30}|"[\w.:-]{0,64}")\s*,/.exec(line)?.[1];
}

/** The JSON of the command's payload, as it was sent. */
export function dataOf(line: string): string {
  const data = rawMember(line, "data");
  if (data === undefined) throw new TidewireError("bad_request", '"data" is required. It can be any JSON value.');
  return oneLine(data);
}

export function submissionOf({ channel, event, key, encoding }: Fields, line: string): Submission {
  return { channel, data: dataOf(line), event: event ?? undefined, key: key ?? undefined, encoding };
}

export function optionalText(command: Fields, name: string): string | undefined {
  const value = command[name] ?? undefined;
  if (value === undefined || typeof value === "string") return value;
  throw new TidewireError("bad_request", `"${name}" must be a string.`);
}

export function requiredText(command: Fields, name: string): string {
  const value = optionalText(command, name);
  if (value === undefined) throw new TidewireError("bad_request", `"${name}" is required.`);
  return value;
}

export function optionalCount(command: Fields, name: string): number | undefined {
  const value = command[name] ?? undefined;
  if (value === undefined || (Number.isSafeInteger(value) && (value as number) >= 0))
    return value as number | undefined;
  throw new TidewireError("bad_request", `"${name}" must be a whole number.`);
}
