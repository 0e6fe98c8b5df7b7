import { type ServerResponse, STATUS_CODES } from "node:http";
import type { Duplex } from "node:stream";
import { constants, gzip } from "node:zlib";
import { statusOf, type TidewireError } from "../wire/errors.js";

const COMPRESS_FROM = 2048;

export const JSON_TYPE = "application/json; charset=utf-8";

/** Sends a whole reply that must not be cached, compressed if it is large and the client takes that. */
export function sendText(response: ServerResponse, status: number, body: string, type = JSON_TYPE): void {
  response.setHeader("content-type", type);
  response.setHeader("cache-control", "no-store");
  response.setHeader("x-content-type-options", "nosniff");
  response.statusCode = status;
  if (
    body.length < COMPRESS_FROM ||
    !/\bgzip\b(?!\s*;\s*q=0(\.0*)?\s*(,|$))/.test(`${response.req.headers["accept-encoding"]}`)
  ) {
    response.end(body);
    return;
  }
  gzip(body, { level: constants.Z_BEST_SPEED }, (error, compressed) => {
    if (!error) response.setHeader("content-encoding", "gzip");
    response.end(error ? body : compressed);
  });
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
