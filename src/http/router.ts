import type { IncomingMessage, ServerResponse } from "node:http";
import type { Duplex } from "node:stream";
import type { Logger } from "../observe/logger.js";
import { publicError, statusOf, TidewireError } from "../wire/errors.js";
import { addressFinder } from "./address.js";
import { allowCrossOrigin, answerPreflight, isOriginAllowed } from "./origins.js";
import { refuseUpgrade, sendError } from "./respond.js";

export interface Visit {
  readonly request: IncomingMessage;
  /** Still percent-encoded, and without the path that the server is attached under. */
  readonly path: string;
  readonly query: URLSearchParams;
  /** The client's, as far as trusted proxies tell. */
  readonly address: string;
}

export interface Upgrade extends Visit {
  readonly socket: Duplex;
  readonly head: Buffer;
}

/** What serves a path. A `TidewireError` that it throws is sent as the reply. */
export interface Mount {
  request?(visit: Visit, response: ServerResponse): void | Promise<void>;
  upgrade?(upgrade: Upgrade): void | Promise<void>;
  /** For pages and scripts, which any site may link to: they act on no credential. */
  readonly anyOrigin?: boolean;
}

/** Set by a node that forwards a request, or a server that is attached under a path. */
export interface Arrival {
  /** The request's URL, from the root of this server. */
  readonly url?: string;
  readonly address?: string;
}

interface Options {
  readonly origins: readonly string[] | undefined;
  readonly trustProxy: string[];
  readonly logger: Logger;
}

const foreignOrigin = () =>
  new TidewireError("forbidden", 'This page may not use the server. Add its origin to "origins".');

const notFound = (what: string) => new TidewireError("not_found", `${what} See /v1/openapi.json for the routes.`);

/** The front door. It finds who serves a path, and applies the checks that all protocols share. */
export class Router {
  readonly #exact = new Map<string, Mount>();
  /** Longest first. */
  readonly #prefixes: [prefix: string, mount: Mount][] = [];
  readonly #options: Options;
  readonly #addressOf: (request: IncomingMessage) => string;

  constructor(options: Options) {
    this.#options = options;
    this.#addressOf = addressFinder(options.trustProxy);
  }

  /** `path` is exact, or a prefix followed by `*`. The longest match wins. */
  mount(path: string, mount: Mount): void {
    if (path.endsWith("*")) {
      this.#prefixes.push([path.slice(0, -1), mount]);
      this.#prefixes.sort(([a], [b]) => b.length - a.length);
    } else {
      this.#exact.set(path, mount);
    }
  }

  find(path: string): Mount | undefined {
    return this.#exact.get(path) ?? this.#prefixes.find(([prefix]) => path.startsWith(prefix))?.[1];
  }

  async request(request: IncomingMessage, response: ServerResponse, arrival?: Arrival): Promise<void> {
    try {
      const visit = this.#visit(request, arrival);
      const mount = this.find(visit.path);
      if (isOriginAllowed(request, this.#options.origins)) allowCrossOrigin(request, response);
      else if (!mount?.anyOrigin) throw foreignOrigin();
      if (!mount) throw notFound("Nothing is at this path.");
      if (request.method === "OPTIONS" && request.headers["access-control-request-method"]) {
        return answerPreflight(request, response);
      }
      if (!mount.request) throw new TidewireError("bad_request", "This path takes only WebSocket connections.");
      await mount.request(visit, response);
    } catch (thrown) {
      sendError(response, this.#explain(thrown));
    }
  }

  async upgrade(request: IncomingMessage, socket: Duplex, head: Buffer, arrival?: Arrival): Promise<void> {
    // Node has removed its own listener, and an error with none would end the process.
    socket.on("error", ignore);
    try {
      const visit = this.#visit(request, arrival);
      const mount = this.find(visit.path);
      if (!mount?.upgrade) throw notFound("No WebSocket is at this path.");
      if (!isOriginAllowed(request, this.#options.origins)) throw foreignOrigin();
      await mount.upgrade({ ...visit, socket, head });
    } catch (thrown) {
      const error = this.#explain(thrown);
      refuseUpgrade(socket, statusOf(error.code), JSON.stringify({ error }));
    }
  }

  #visit(request: IncomingMessage, arrival: Arrival | undefined): Visit {
    const url = arrival?.url ?? request.url ?? "/";
    const mark = url.indexOf("?");
    return {
      request,
      path: mark < 0 ? url : url.slice(0, mark),
      query: new URLSearchParams(mark < 0 ? undefined : url.slice(mark + 1)),
      address: arrival?.address ?? this.#addressOf(request),
    };
  }

  /** The URL stays out of the log, since it may hold a token. */
  #explain(thrown: unknown): TidewireError {
    if (!(thrown instanceof TidewireError)) this.#options.logger.error({ err: thrown }, "A request hit a fault");
    return publicError(thrown);
  }
}

function ignore(): void {}
