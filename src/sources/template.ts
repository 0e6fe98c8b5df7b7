// Text with slots, such as "teams.{data.TeamID}". Values are read from JSON text, so numbers keep their digits.
import { rawElements, rawMembers } from "../wire/json.js";

export interface Slot {
  /** As written, braces included. */
  readonly text: string;
  /** Empty for `{.}`, the whole value. */
  readonly path: readonly string[];
}

export interface Template {
  readonly text: string;
  /** The text before the first slot. */
  readonly head: string;
  readonly slots: readonly (Slot & { readonly after: string })[];
}

/** Finds the JSON text of a slot's value. */
export type Values = (path: readonly string[]) => string | undefined;

/** Trying the message again would not help. The text is the reason on its dead letter. */
export class Undeliverable extends Error {
  override readonly name = "Undeliverable";
}

const TOKEN = /\{\{|\}\}|\{([^{}]*)\}|[^{}]+|[{}]/g;

/** `{{` and `}}` stand for braces. An error's message goes on from the name of the setting. */
export function parseTemplate(text: string): Template {
  const start = { after: "" };
  const slots: (Slot & { after: string })[] = [];
  for (const [token, name] of text.matchAll(TOKEN)) {
    if (token === "{" || token === "}")
      throw new Error(`has a lone ${token}. Write ${token}${token} for the character`);
    if (name === undefined) {
      (slots.at(-1) ?? start).after += token === "{{" || token === "}}" ? token[0] : token;
      continue;
    }
    const path = name === "." ? [] : name.split(".");
    if (path.includes("")) throw new Error(`has an empty field name in ${token}`);
    slots.push({ text: token, path, after: "" });
  }
  return { text, head: start.after, slots };
}

export const isIndex = (step: string): boolean => /^(0|[1-9]\d*)$/.test(step);

/** The text of the value at `path` in valid JSON. */
export function valueAt(json: string | undefined, path: readonly string[]): string | undefined {
  let value = json?.trim();
  for (const step of path) {
    if (value?.startsWith("{")) value = rawMembers(value).get(step);
    else value = value?.startsWith("[") && isIndex(step) ? rawElements(value)[Number(step)] : undefined;
  }
  return value;
}

function requireValue(slot: Slot, values: Values): string {
  const json = values(slot.path);
  if (json === undefined) throw new Undeliverable(`${slot.text} is missing.`);
  return json;
}

/** Fills the slots with text, numbers and booleans. `insert` may escape or refuse each, given the text so far. */
export function fill(
  { head, slots }: Template,
  values: Values,
  insert: (value: string, slot: Slot, before: string) => string = (value) => value,
): string {
  let text = head;
  for (const slot of slots) {
    const json = requireValue(slot, values);
    if (/^[[{n]/.test(json)) throw new Undeliverable(`${slot.text} must be text, a number or a boolean.`);
    text += insert(json.startsWith('"') ? JSON.parse(json) : json, slot, text) + slot.after;
  }
  return text;
}

/** JSON text. A slot by itself keeps the type of its value; anything else makes a string. */
export function fillJson(template: Template, values: Values): string {
  const [first] = template.slots;
  return first?.text === template.text ? requireValue(first, values) : JSON.stringify(fill(template, values));
}
