// Pusher's events as entries of the log, and back. Pusher's `data` is a string, which clients parse if they can.
import type { Submission } from "../../core/publisher.js";
import type { Entry } from "../../log/store.js";
import { isJson, isObject, oneLine } from "../../wire/json.js";
import { isClientEvent, isControlEvent, isEncrypted, isPresence } from "./channels.js";

/** Kept with an entry as `meta.pusher`. */
export interface Origin {
  /** The connection that must not receive it. */
  readonly socketId?: string | undefined;
  /** A client sent it, and not the application. */
  readonly client?: true;
  /** Its `data` was not JSON, and is stored as a JSON string. */
  readonly text?: true;
}

const BASE64 = /^[A-Za-z0-9+/]+={0,2}$/;
/** 24 bytes, in base64. */
const NONCE = /^[A-Za-z0-9+/]{32}$/;

export const originOf = (entry: Entry): Origin | undefined => entry.meta?.pusher as Origin | undefined;

export function toSubmission(channel: string, event: string, data: string, origin: Origin): Submission {
  const size = Buffer.byteLength(data);
  if (!isJson(data)) {
    return { channel, event, size, data: JSON.stringify(data), meta: { pusher: { ...origin, text: true } } };
  }
  return { channel, event, size, data: oneLine(data), meta: origin.socketId ? { pusher: origin } : undefined };
}

/** Pusher's `data` string for an entry. A string from another protocol keeps its quotes, so "123" stays a string. */
export const dataOf = (entry: Entry): string => (originOf(entry)?.text ? JSON.parse(entry.data) : entry.data);

/** On an encrypted channel, pusher-js throws on anything else. */
function isCiphertext(json: string): boolean {
  const box: unknown = JSON.parse(json);
  if (!isObject(box) || typeof box.nonce !== "string" || typeof box.ciphertext !== "string") return false;
  return NONCE.test(box.nonce) && BASE64.test(box.ciphertext) && box.ciphertext.length % 4 === 0;
}

/** pusher-js looks for handlers in a plain object, under an underscore and the name, and throws on what it finds there. */
const isInherited = (event: string) => event.startsWith("_") && `_${event}` in Object.prototype;

/** Skips what a client would obey as a control frame, or choke on. */
export function encodeEvent(entry: Entry): string | undefined {
  const { channel, event = "message" } = entry;
  if (isControlEvent(event) || isInherited(event)) return undefined;
  if (isEncrypted(channel) && !isCiphertext(entry.data)) return undefined;
  const sender = isPresence(channel) && isClientEvent(event) ? entry.user : undefined;
  return JSON.stringify({ event, channel, data: dataOf(entry), user_id: sender });
}
