// The native protocol for clients that cannot have a WebSocket. docs/fallback.md describes the routes.
import type { ServerResponse } from "node:http";
import { newSessionId } from "../../cluster/cluster.js";
import type { Core, Feature } from "../../core/core.js";
import { bodyText, readBody, requestLimit } from "../../http/body.js";
import { sendError, sendText } from "../../http/respond.js";
import type { Visit } from "../../http/router.js";
import { type PollDialect, PollingLink } from "../../transports/polling.js";
import { TidewireError } from "../../wire/errors.js";
import { TwoWayStreamLink } from "./fallback-stream.js";
import { NativeSession } from "./session.js";

const PATH = "/v1/link";
const LINES_TYPE = "text/plain; charset=utf-8";
/** Less than the half minute after which many proxies give a request up. */
const LONGEST_POLL_MS = 25_000;

interface Session {
  readonly link: PollingLink | TwoWayStreamLink;
  readonly native: NativeSession;
  /** The numbers that the next requests must have. Browsers and proxies repeat requests without telling anyone. */
  polls: number;
  posts: number;
}

const gone = () =>
  new TidewireError("not_found", "This session has ended. Open another, and resume from your cursors.");

const dialect: PollDialect = {
  patience: LONGEST_POLL_MS,
  reply: (response, lines) => sendText(response, 200, lines.join("\n"), LINES_TYPE),
  replyClosed: (response) => sendError(response, gone()),
};

class Fallback {
  readonly #core: Core;
  readonly #sessions = new Map<string, Session>();

  constructor(core: Core) {
    this.#core = core;
  }

  open(visit: Visit, response: ServerResponse): void {
    const { method } = visit.request;
    if (method !== "GET" && method !== "POST") throw new TidewireError("not_found", "Open a link with GET or POST.");
    this.#core.connections.admit(visit.address);
    const id = newSessionId(this.#core.cluster);
    const forget = () => void this.#sessions.delete(id);
    const link = method === "GET" ? new TwoWayStreamLink(response, id) : new PollingLink(id, dialect, forget);
    this.#sessions.set(id, { link, native: new NativeSession(this.#core, link, visit), polls: 0, posts: 0 });
    if (method === "POST") sendText(response, 200, JSON.stringify({ session: id }));
    else if (response.destroyed) forget();
    else response.once("close", forget);
  }

  async serve(visit: Visit, response: ServerResponse): Promise<void> {
    const id = visit.path.slice(PATH.length + 1);
    const session = this.#sessions.get(id);
    if (!session) {
      if (await this.#core.cluster.forward(id, visit, response)) return;
      throw gone();
    }

    const { link, native } = session;
    const { method } = visit.request;
    if (method === "GET" && link instanceof PollingLink) {
      checkTurn(native, visit, session.polls++);
      link.hold(response);
      if (visit.query.get("hold") === "false") link.release();
      return;
    }
    if (method === "POST") await this.#receive(session, visit);
    else if (method === "DELETE") native.abort("The client closed the connection.");
    else throw new TidewireError("not_found", `This session has no ${method} route.`);
    response.writeHead(204).end();
  }

  async #receive(session: Session, visit: Visit): Promise<void> {
    checkTurn(session.native, visit, session.posts++);
    const limit = requestLimit(this.#core.config.limits.messageBytes);
    try {
      await session.link.push(async () => [bodyText(await readBody(visit.request, limit))]);
    } catch (error) {
      // Later commands must not overtake those that were lost.
      session.native.abort("A request's commands could not be read.");
      throw error;
    }
  }
}

/** A request out of turn means that lines were lost or would be repeated, so the client has to resume by cursor. */
function checkTurn(native: NativeSession, { query }: Visit, expected: number): void {
  if (query.get("n") === `${expected}`) return;
  native.abort("A request came out of turn.");
  throw new TidewireError("conflict", `This request should have had n=${expected}. Open another session.`);
}

export const start: Feature = (core) => {
  const fallback = new Fallback(core);
  core.router.mount(PATH, { request: (visit, response) => fallback.open(visit, response) });
  core.router.mount(`${PATH}/*`, { request: (visit, response) => fallback.serve(visit, response) });
  return undefined;
};
