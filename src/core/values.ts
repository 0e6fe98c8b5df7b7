// An application's values, as they travel in JSON.
import { TidewireError } from "../wire/errors.js";
import type { Payload } from "../wire/protocol.js";

const BASE64 = /^[A-Za-z0-9+/]*={0,2}$/;

export function toPayload(value: unknown): Payload {
  if (value instanceof ArrayBuffer) return toPayload(new Uint8Array(value));
  if (!ArrayBuffer.isView(value)) return { data: value };
  return { data: Buffer.from(value.buffer, value.byteOffset, value.byteLength).toString("base64"), encoding: "base64" };
}

export function fromPayload({ data, encoding }: { readonly data?: unknown; readonly encoding?: unknown }): unknown {
  if (encoding === undefined || encoding === null) return data;
  if (encoding !== "base64" || typeof data !== "string" || data.length % 4 !== 0 || !BASE64.test(data)) {
    throw new TidewireError("bad_request", 'For bytes, "encoding" must be "base64", and "data" a base64 string.');
  }
  // A copy, since a small Buffer is a window on memory that others share.
  return new Uint8Array(Buffer.from(data, "base64"));
}
