import { once } from "node:events";
import { createServer, IncomingMessage, type Server, type ServerOptions } from "node:http";
import type { AddressInfo } from "node:net";
import type { Core } from "../core/core.js";
import { noteAccepted } from "../transports/accepted.js";
import { messageOf } from "../wire/errors.js";

/** How long requests under way get to finish at shutdown. */
const CLOSE_GRACE_MS = 3000;

/**
 * Java's HTTP client and `curl --http2` offer to upgrade any request to h2c. Node would take that for a request that
 * only the "upgrade" listener can answer, and before 22.21 this property is the one way to decline.
 */
class Request extends IncomingMessage {
  declare offersUpgrade: boolean;

  get upgrade(): boolean {
    return this.offersUpgrade && this.headers.upgrade !== "h2c";
  }

  set upgrade(offered: boolean) {
    this.offersUpgrade = offered;
  }
}

const serverOptions: ServerOptions = {
  IncomingMessage: Request,
  // PubNub's clients publish in the URL, up to 32 KiB before it is percent-encoded.
  maxHeaderSize: 128 * 1024,
  headersTimeout: 10_000,
  connectionsCheckingInterval: 1000,
  // An upload may take hours. Bodies are timed where they are read, by whether they still move.
  requestTimeout: 0,
  // Longer than the minute for which load balancers keep theirs, so that they never reuse one that we are closing.
  keepAliveTimeout: 65_000,
};

export type Address = { readonly port: number; readonly host: string } | { readonly path: string };

export interface Listener {
  readonly url: string;
  /** Takes no more connections, and resolves once the rest have ended. Close the assembly too, to end them. */
  close(extraGrace?: number): Promise<void>;
}

export async function listen(core: Core, address: Address): Promise<Listener> {
  const secured = core.config.tls && (await (await import("../tls/index.js")).secure(core, serverOptions));
  const server: Server = secured ? secured.server : createServer(serverOptions);
  server.on("connection", noteAccepted);
  server.on("request", (request, response) => {
    // Or a client with a kept connection would go on asking a server that is shutting down.
    if (!server.listening) response.setHeader("connection", "close");
    void core.router.request(request, response);
  });
  server.on("upgrade", (request, socket, head) => void core.router.upgrade(request, socket, head));

  try {
    // The backlog takes the rush of clients that come back after a restart.
    await once(server.listen({ ...address, backlog: 8192 }), "listening");
  } catch (cause) {
    await secured?.close();
    throw new Error(explain(cause as NodeJS.ErrnoException, address), { cause });
  }
  server.on("error", (error) => core.logger.error({ err: error }, "A connection could not be accepted"));

  return {
    url: urlOf(server, address, secured ? "https" : "http"),
    async close(extraGrace = 0) {
      const closed = new Promise((resolve) => server.close(resolve));
      const sweep = setInterval(() => server.closeIdleConnections(), 20);
      const giveUp = setTimeout(() => server.closeAllConnections(), CLOSE_GRACE_MS + extraGrace);
      await Promise.all([closed, secured?.close()]);
      clearInterval(sweep);
      clearTimeout(giveUp);
    },
  };
}

function urlOf(server: Server, address: Address, scheme: string): string {
  if ("path" in address) return `${scheme}+unix://${encodeURIComponent(address.path)}`;
  const host = address.host === "0.0.0.0" || address.host === "::" ? "127.0.0.1" : address.host;
  return `${scheme}://${host.includes(":") ? `[${host}]` : host}:${(server.address() as AddressInfo).port}`;
}

function explain(error: NodeJS.ErrnoException, address: Address): string {
  if ("path" in address) return `Cannot listen on ${address.path}: ${messageOf(error)}`;
  const { host, port } = address;
  if (error.code === "EADDRINUSE")
    return `Port ${port} on ${host} is already in use. Stop what uses it, or choose another with --port.`;
  if (error.code === "EACCES") return `This user may not listen on port ${port}. Choose one above 1023 with --port.`;
  return `Cannot listen on ${host}, port ${port}: ${messageOf(error)}`;
}
