import { type IncomingMessage, type ServerResponse, STATUS_CODES } from "node:http";
import type { Duplex } from "node:stream";
import { constants, gzip, gzipSync } from "node:zlib";
import { statusOf, TidewireError } from "../wire/errors.js";
import { Allowance, SMALL_BYTES } from "./allowance.js";

const COMPRESS_FROM = 2048;
/** Large replies past this many go out as they are. Each would hold its text, and a compressor, while it waited. */
const MAX_COMPRESSING = 4;
const quickly = { level: constants.Z_BEST_SPEED };
/** A large reply that has not moved for this long is given up. */
const STALL_MS = 60_000;

export const JSON_TYPE = "application/json; charset=utf-8";

const unsent = new Allowance();
let compressing = 0;

const takesGzip = ({ headers }: IncomingMessage): boolean =>
  /\bgzip\b(?!\s*;\s*q=0(\.0*)?\s*(,|$))/.test(headers["accept-encoding"] ?? "");

/** Sends a whole reply that must not be cached, compressed if it is large and the client takes that. */
export function sendText(response: ServerResponse, status: number, body: string, type = JSON_TYPE): void {
  response.setHeader("content-type", type);
  response.setHeader("cache-control", "no-store");
  response.setHeader("x-content-type-options", "nosniff");
  response.statusCode = status;
  const compresses = body.length >= COMPRESS_FROM && takesGzip(response.req);
  if (body.length <= SMALL_BYTES) {
    if (compresses) response.setHeader("content-encoding", "gzip");
    response.end(compresses ? gzipSync(body, quickly) : body);
  } else if (compresses && compressing < MAX_COMPRESSING) {
    compressing++;
    gzip(body, quickly, (error, compressed) => {
      compressing--;
      if (!error) response.setHeader("content-encoding", "gzip");
      endLarge(response, error ? Buffer.from(body) : compressed);
    });
  } else {
    endLarge(response, Buffer.from(body));
  }
}

/** For a reply that can be asked for again: throws if it is large, and too many such are waiting for their readers. */
export function checkRoomFor(body: string): string {
  if (body.length <= SMALL_BYTES || unsent.makeRoom()) return body;
  throw new TidewireError("unavailable", "Too many large replies are under way. Try again shortly.");
}

function endLarge(response: ServerResponse, body: Buffer): void {
  const { socket } = response.req;
  response.end(body);
  if (response.writableLength === 0 || socket.destroyed) return;
  const evict = () => void socket.destroy();
  unsent.hold(evict, body.length);
  response.setTimeout(STALL_MS, evict).once("close", () => unsent.release(evict));
}

export function sendError(response: ServerResponse, error: TidewireError): void {
  if (response.headersSent) {
    response.destroy();
    return;
  }
  const status = statusOf(error.code);
  if (status === 401) response.setHeader("www-authenticate", "Bearer");
  if ((status === 429 || status === 503) && !response.hasHeader("retry-after")) response.setHeader("retry-after", "1");
  sendText(response, status, JSON.stringify({ error }));
}

/** Answers a request for a WebSocket with an HTTP error. */
export function refuseUpgrade(socket: Duplex, status: number, body: string): void {
  const head = [
    `HTTP/1.1 ${status} ${STATUS_CODES[status]}`,
    "connection: close",
    `content-type: ${JSON_TYPE}`,
    `content-length: ${Buffer.byteLength(body)}`,
  ];
  socket.on("error", () => {});
  socket.end(`${head.join("\r\n")}\r\n\r\n${body}`, () => socket.destroy());
}
