import type { IncomingMessage, ServerResponse } from "node:http";
import pLimit from "p-limit";
import { SMALL_BYTES } from "../http/allowance.js";
import type { Log } from "../log/log.js";
import { MAX_REQUEST_BYTES } from "../wire/protocol.js";

const TURNS = 8;
/** A turn ends when a body should have been done at this speed, so that one which stalls holds up little. */
const BYTES_PER_MS = 8 * 1024;

/** How large a request's body may turn out to be. */
export function likelySize({ headers }: IncomingMessage): number {
  const isUnknown = headers["content-encoding"] !== undefined || headers["transfer-encoding"] !== undefined;
  return isUnknown ? MAX_REQUEST_BYTES : Math.min(Number(headers["content-length"] ?? 0), MAX_REQUEST_BYTES);
}

/** Has a rush of large publishes take turns, where reading them all at once would get some refused. */
export function pacer(log: Log): (request: IncomingMessage, response: ServerResponse) => Promise<void> {
  const turns = pLimit(TURNS);
  return (request, response) => {
    const size = likelySize(request);
    if (size <= SMALL_BYTES) return log.room();
    return new Promise((begin) => {
      void turns(async () => {
        await log.room();
        begin();
        if (response.closed) return;
        await new Promise((end) => {
          const timer = setTimeout(end, size / BYTES_PER_MS);
          response.once("close", () => end(clearTimeout(timer)));
        });
      });
    });
  };
}
