// Templates that say where something goes. Whoever can write to the broker chooses their values.
import { isProtected } from "../access/policy.js";
import { checkChannel, isReserved } from "../wire/names.js";
import { fill, type Slot, type Template, Undeliverable, type Values } from "./template.js";

const DOT_SEGMENT = /\/(\.|%2e){1,2}(\/|$)/i;

function nonEmpty(value: string, slot: Slot): string {
  if (value === "") throw new Undeliverable(`${slot.text} is empty.`);
  return value;
}

export function fillChannel(template: Template, values: Values): string {
  const channel = fill(template, values, nonEmpty);
  checkChannel(channel);
  if (isReserved(channel)) throw new Undeliverable("Channels that start with @ belong to the server.");
  if (isProtected(channel) && !isProtected(template.head)) {
    throw new Undeliverable(`The channel "${channel}" has a protected prefix that the template does not spell out.`);
  }
  return channel;
}

/** Throws unless slots can only fill in the path and the query. */
export function checkUrlTemplate({ head, slots }: Template): void {
  if (!/^https?:\/\/(?![/?])/.test(head)) throw new Error("must start with http:// or https:// and a host");
  if (slots.length > 0 && !/^https?:\/\/[^/?]+[/?]/.test(head)) throw new Error("can have slots only after its host");
  if (!URL.canParse(head)) throw new Error("must be a URL");
  // A URL parser drops or rewrites these, and a value could complete a stray escape.
  if ([head, ...slots.map(({ after }) => after)].some((text) => /[\s\p{Cc}\\#]|%(?![\da-f]{2})/iu.test(text))) {
    throw new Error("must have its spaces, backslashes, # and % percent-encoded");
  }
}

export function fillUrl(template: Template, values: Values): string {
  const url = fill(template, values, (value, slot, before) => {
    if (/\p{Cs}/u.test(value)) throw new Undeliverable(`${slot.text} is not valid Unicode.`);
    // An empty segment would name the collection above it.
    return encodeURIComponent(before.includes("?") ? value : nonEmpty(value, slot));
  });
  // No escape protects these: a URL parser reads %2e as a dot.
  if (DOT_SEGMENT.test(url.split("?", 1)[0] as string)) {
    throw new Undeliverable('A segment of the path of a lookup cannot be "." or "..".');
  }
  return url;
}
