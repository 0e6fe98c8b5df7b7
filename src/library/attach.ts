// Serves Tidewire from inside another HTTP server, whose own routes and WebSockets must not notice.
import type { IncomingMessage, ServerResponse } from "node:http";
import { Server as NetServer } from "node:net";
import type { Duplex } from "node:stream";
import { Server as TlsServer } from "node:tls";
import type { Core } from "../core/core.js";

/** How long what is still open gets to finish at the close. */
const CLOSE_GRACE_MS = 3000;

/** Our listeners, which do nothing: they are there because Node reports upgrades only to a server that has one. */
const placeholders = new WeakSet<object>();

export interface Attachment {
  /** Gives the path back, and resolves once all that came in by it has ended. Close the assembly too, to end it. */
  close(): Promise<void>;
}

export function attach(core: Core, server: NetServer, path = "/"): Attachment {
  if (!(server instanceof NetServer)) {
    throw new TypeError("attach takes an HTTP server: what Express's app.listen() returns, or Fastify's app.server.");
  }
  if (typeof path !== "string" || !/^\/[^?#*\s]*$/.test(path)) {
    throw new TypeError('"path" must start with a slash and be plain, such as "/realtime".');
  }
  const prefix = path.replace(/\/+$/, "");
  const open = new Set<ServerResponse | Duplex>();
  let attached = true;
  let onIdle: (() => void) | undefined;

  function forget(this: ServerResponse | Duplex): void {
    if (open.delete(this) && open.size === 0) onIdle?.();
  }

  function serve(event: string, request: IncomingMessage, reply: ServerResponse | Duplex, head: Buffer): boolean {
    const url = prefix === "" ? claimAtRoot(core, request.url ?? "/") : claimUnder(prefix, request.url ?? "/");
    if (url === undefined) return false;
    open.add(reply.once("close", forget));
    if (event === "upgrade") {
      void core.router.upgrade(request, reply as Duplex, head, { url });
      return true;
    }
    const response = reply as ServerResponse;
    if (event === "checkContinue") response.writeContinue();
    // A page's links are relative to its folder.
    if (url.startsWith("/")) void core.router.request(request, response, { url });
    else response.writeHead(308, { location: `${prefix}/${url}` }).end();
    return true;
  }

  // Listeners cannot keep an event from each other, and the application may add its own at any time.
  const emit = server.emit as (event: string, ...args: unknown[]) => boolean;
  const intercept = (event: string, ...args: unknown[]): boolean => {
    if (attached && (event === "request" || event === "upgrade" || event === "checkContinue")) {
      const [request, reply, head] = args as [IncomingMessage, Duplex, Buffer];
      if (serve(event, request, reply, head)) return true;
    }
    return emit.call(server, event, ...args);
  };
  const placeholder = (request: IncomingMessage, socket: Duplex, head: Buffer) => {
    const listeners = server.listeners("upgrade");
    if (listeners[0] === placeholder && listeners.every((each) => placeholders.has(each))) {
      serveWithoutUpgrade(server, request, socket, head);
    }
  };
  placeholders.add(placeholder);
  server.emit = intercept as NetServer["emit"];
  server.on("upgrade", placeholder);

  return {
    async close() {
      attached = false;
      server.off("upgrade", placeholder);
      if (server.emit === intercept) server.emit = emit as NetServer["emit"];
      if (open.size === 0) return;
      await new Promise<void>((resolve) => {
        const giveUp = setTimeout(() => {
          for (const reply of open) reply.destroy();
          resolve();
        }, CLOSE_GRACE_MS);
        onIdle = () => {
          clearTimeout(giveUp);
          resolve();
        };
      });
    },
  };
}

/** The URL from our root, if it lies under `prefix`. That of the prefix itself has no leading slash. */
function claimUnder(prefix: string, url: string): string | undefined {
  const rest = url.slice(prefix.length);
  return url.startsWith(prefix) && /^($|[/?])/.test(rest) ? rest : undefined;
}

/** With no path of our own we take only what is ours beyond doubt: the protocols, and the routes that exist under /v1. */
function claimAtRoot({ router, api }: Core, url: string): string | undefined {
  const path = url.replace(/\?.*/s, "");
  const mount = router.find(path);
  if (!mount || (mount.anyOrigin && !path.startsWith("/v1/"))) return undefined;
  const isRoute = api.routes.some((route) => fits(route.path, path));
  if (!path.startsWith("/v1/")) return isRoute ? undefined : url;
  return isRoute || mount !== router.find("/v1/") ? url : undefined;
}

function fits(template: string, path: string): boolean {
  const [wanted, given] = [template.split("/"), path.split("/")];
  return wanted.length === given.length && wanted.every((part, index) => part.startsWith("{") || part === given[index]);
}

/**
 * A server with no upgrade listener treats an offer to upgrade, such as to h2c, as an ordinary request. Our listener
 * has changed that, so the request is put back on its socket without the offer, for the server to read again.
 */
function serveWithoutUpgrade(server: NetServer, request: IncomingMessage, socket: Duplex, head: Buffer): void {
  const { method, url, httpVersion, rawHeaders } = request;
  let text = `${method} ${url} HTTP/${httpVersion}\r\n`;
  for (let at = 0; at < rawHeaders.length; at += 2) {
    if (rawHeaders[at]?.toLowerCase() !== "upgrade") text += `${rawHeaders[at]}: ${rawHeaders[at + 1]}\r\n`;
  }
  socket.unshift(Buffer.concat([Buffer.from(`${text}\r\n`, "latin1"), head]));
  server.emit(server instanceof TlsServer ? "secureConnection" : "connection", socket);
}
