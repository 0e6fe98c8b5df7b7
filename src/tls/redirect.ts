// The plain HTTP port. It answers a certificate authority's challenges, and sends everyone else to HTTPS.
import { once } from "node:events";
import { createServer, type IncomingMessage, type ServerResponse } from "node:http";
import { messageOf } from "../wire/errors.js";
import type { Supply } from "./identity.js";

const CHALLENGE = /^\/\.well-known\/acme-challenge\/([\w-]{1,128})$/;
const HOST = /^([\w.-]+|\[[\da-f:.]+\])(:\d*)?$/i;
const REQUEST_MS = 10_000;

interface Options {
  readonly port: number;
  readonly host: string;
  readonly supply: Supply;
  /** Where clients reach HTTPS. */
  securePort(): number;
}

/** The same address under HTTPS, or nothing if the request does not name one. */
export function secureUrl(host: string | undefined, path: string, port: number): string | undefined {
  const name = HOST.exec(host ?? "")?.[1];
  const url = `https://${name}:${port}${path}`;
  return name && path.startsWith("/") && URL.canParse(url) ? new URL(url).href : undefined;
}

async function respond(
  { supply, securePort }: Options,
  { url = "", headers }: IncomingMessage,
  response: ServerResponse,
) {
  response.setHeader("content-type", "text/plain");
  const token = CHALLENGE.exec(url)?.[1];
  if (token && supply.answer) {
    const answer = await supply.answer(token);
    return response.writeHead(answer ? 200 : 404).end(answer ?? "No such challenge is open.\n");
  }
  const location = secureUrl(headers.host, url, securePort());
  if (!location) return response.writeHead(400).end("The request needs a valid Host header and path.\n");
  // Unlike 301, this keeps a POST a POST.
  return response.writeHead(308, { location }).end("Use HTTPS.\n");
}

/** Resolves, once it listens, to the function that closes it. */
export async function listenForHttp(options: Options): Promise<() => Promise<void>> {
  const server = createServer({ requestTimeout: REQUEST_MS, headersTimeout: REQUEST_MS }, (request, response) => {
    respond(options, request, response).catch(() => response.writeHead(503).end("Try again shortly.\n"));
  });
  const { port, host } = options;
  await once(server.listen(port, host), "listening").catch((cause) => {
    throw new Error(`Cannot listen for plain HTTP on port ${port} ("tls.httpPort"): ${messageOf(cause)}`, { cause });
  });
  return async () => {
    const closed = once(server.close(), "close");
    server.closeAllConnections();
    await closed;
  };
}
