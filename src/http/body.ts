import type { IncomingMessage } from "node:http";
import { promisify } from "node:util";
import { unzip } from "node:zlib";
import pLimit from "p-limit";
import { decodeText, markedEncoding } from "../config/text.js";
import { TidewireError } from "../wire/errors.js";
import { MAX_REQUEST_BYTES } from "../wire/protocol.js";
import { Allowance, SMALL_BYTES } from "./allowance.js";

/** A body that sends nothing for this long is given up. */
const STALL_MS = 10_000;
/** What "no limit" comes to: a message must fit in a JavaScript string, as base64 and with its neighbours. */
export const LARGEST_MESSAGE_BYTES = 128 * 1024 * 1024;

const unread = new Allowance();
/** A few bytes can expand to the limit, so only a few bodies do that at once. */
const inflations = pLimit(2);

/** The most that a request or frame may hold: 8 MiB, or one message in base64 with its envelope if that is larger. */
export function requestLimit(messageBytes: number): number {
  const largest = Math.min(messageBytes || LARGEST_MESSAGE_BYTES, LARGEST_MESSAGE_BYTES);
  return Math.max(MAX_REQUEST_BYTES, Math.ceil((largest * 4) / 3) + 64 * 1024);
}

const tooLarge = (limit: number) =>
  new TidewireError("too_large", `This request's body can hold ${limit} bytes. Send less.`);

/** The body's bytes as they were sent, which is what signatures cover. */
export function readRawBody(request: IncomingMessage, limit: number): Promise<Buffer> {
  if (Number(request.headers["content-length"]) > limit) return Promise.reject(tooLarge(limit));
  return new Promise((resolve, reject) => {
    const chunks: Buffer[] = [];
    let size = 0;

    const finish = (error?: TidewireError) => {
      clearTimeout(stall);
      request.off("data", onData).off("end", finish).off("close", onClose);
      unread.release(evict);
      if (error) reject(error);
      else resolve(Buffer.concat(chunks, size));
      chunks.length = 0;
    };
    const onData = (chunk: Buffer) => {
      chunks.push(chunk);
      size += chunk.length;
      stall.refresh();
      if (size > limit) finish(tooLarge(limit));
      else if (size > SMALL_BYTES) {
        // One body alone is never too many, however large the settings let it be.
        unread.hold(evict, Math.min(size, 4 * MAX_REQUEST_BYTES));
        if (!unread.makeRoom()) evict();
      }
    };
    const evict = () =>
      finish(new TidewireError("unavailable", "Too many large requests are under way. Try again shortly."));
    const onClose = () => finish(new TidewireError("bad_request", "The request ended before its body did."));
    const stall = setTimeout(() => {
      finish(new TidewireError("bad_request", `The body stalled for ${STALL_MS / 1000} s. Send it again.`));
      // Once the refusal is out: the rest of the body is not worth waiting for.
      setImmediate(() => request.socket.destroySoon());
    }, STALL_MS);

    request.on("data", onData).on("end", finish).on("close", onClose);
    if (request.destroyed) onClose();
  });
}

/** The body, with gzip or deflate undone. The limit holds before and after. */
export async function readBody(request: IncomingMessage, limit: number): Promise<Buffer> {
  const encoding = request.headers["content-encoding"]?.toLowerCase() ?? "identity";
  if (encoding !== "identity" && encoding !== "gzip" && encoding !== "deflate") {
    throw new TidewireError("bad_request", "Content-Encoding must be gzip or deflate, or left out.");
  }
  const raw = await readRawBody(request, limit);
  if (encoding === "identity") return raw;
  return inflations(() => promisify(unzip)(raw, { maxOutputLength: limit })).catch((cause) => {
    if (cause.code === "ERR_BUFFER_TOO_LARGE") throw tooLarge(limit);
    throw new TidewireError("bad_request", `The body is not valid ${encoding}.`, { cause });
  });
}

/** A byte-order mark beats the declared charset, and is dropped. */
export function bodyText(body: Uint8Array, charset = "utf-8"): string {
  const encoding = markedEncoding(body) ?? charset;
  try {
    return decodeText(body, encoding);
  } catch (cause) {
    const advice = "Send UTF-8, name the charset in Content-Type, or send bytes as application/octet-stream.";
    throw new TidewireError("bad_request", `The body cannot be read as ${encoding}. ${advice}`, { cause });
  }
}
