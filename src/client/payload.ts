import { messageOf } from "../wire/errors.js";
import { oneLine } from "../wire/json.js";
import type { Payload, Message as WireMessage } from "../wire/protocol.js";
import { ClientError } from "./errors.js";

export interface Message<Data = unknown> extends WireMessage<Data> {
  /** `data` as the JSON text that was published, with every digit of its numbers. */
  readonly raw: string;
}

/** As many bytes as are safe to pass as the arguments of one call. */
const CHUNK = 8192;

function toBase64({ buffer, byteOffset, byteLength }: ArrayBufferView): string {
  const bytes = new Uint8Array(buffer, byteOffset, byteLength);
  let binary = "";
  for (let at = 0; at < bytes.length; at += CHUNK) binary += String.fromCharCode(...bytes.subarray(at, at + CHUNK));
  return btoa(binary);
}

function toJson(data: unknown, raw: boolean | undefined): string {
  try {
    if (raw) JSON.parse(data as string);
    const json = raw ? oneLine(data as string) : JSON.stringify(data);
    if (json === undefined) throw new TypeError(`JSON has no ${typeof data}`);
    return json;
  } catch (cause) {
    throw new ClientError("bad_request", `The data must be JSON or a Uint8Array: ${messageOf(cause)}`, cause);
  }
}

/** A command with its payload, as one line. With `raw`, `data` is JSON text already. */
export function encode(command: object, data: unknown, raw?: boolean): string {
  const view = data instanceof ArrayBuffer ? new DataView(data) : data;
  if (ArrayBuffer.isView(view)) return JSON.stringify({ ...command, data: toBase64(view), encoding: "base64" });
  return `${JSON.stringify(command).slice(0, -1)},"data":${toJson(data, raw)}}`;
}

export function decode({ data, encoding }: Partial<Payload>): unknown {
  if (!encoding) return data;
  const binary = atob(data as string);
  return new Uint8Array(binary.length).map((_, index) => binary.charCodeAt(index));
}

/** Each subscription gets a message of its own. `raw` is found only if it is asked for. */
export function toMessage(message: WireMessage, line: string): Message {
  // The server writes the payload last, and no string before it can hold a bare quote.
  const get = () => line.slice(line.indexOf(',"data":') + 8, -1);
  return Object.defineProperty({ ...message, data: decode(message) }, "raw", { get }) as Message;
}
