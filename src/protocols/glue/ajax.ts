// Glue's AjaxSocket. Every request is a POST:  i  opens,  u<uid>&<frame>  sends,  o<uid>&<token>  polls.
// The client ignores HTTP status, and takes a reply that holds an ampersand for data, so no error here has one.
import type { IncomingMessage, ServerResponse } from "node:http";
import type { Core } from "../../core/core.js";
import { readRawBody, requestLimit } from "../../http/body.js";
import { sendText } from "../../http/respond.js";
import type { Mount, Visit } from "../../http/router.js";
import { type PollDialect, type PollingLink, PollingSessions } from "../../transports/polling.js";
import type { Frames } from "../../transports/run.js";
import { badRequest } from "../requests.js";
import { GlueSession } from "./session.js";

/** Enough for a letter, a uid and a token. */
const HEAD_BYTES = 64;
const HEAD_MS = 10_000;

const answer = (response: ServerResponse, body: string) => sendText(response, 200, body, "text/plain; charset=utf-8");

class Replies implements PollDialect {
  readonly framesPerReply = 1;
  /** The client gives up after 45 s. */
  readonly patience = 35_000;
  /** What the next poll must quote. It changes only with a frame, since the client keeps it after a timeout. */
  token = 1;

  reply(response: ServerResponse, [frame]: Frames): void {
    answer(response, frame === undefined ? "t" : `${++this.token}&${frame}`);
  }

  replyClosed(response: ServerResponse): void {
    answer(response, "c");
  }
}

/** The start of a body, which is left in place: it names the session, and another node may have to read all of it. */
function peek(request: IncomingMessage): Promise<string> {
  return new Promise((resolve) => {
    const done = (head: string) => {
      clearTimeout(deadline);
      request.off("readable", onReadable).off("end", onEnd).off("close", onEnd);
      resolve(head);
    };
    const onReadable = () => {
      const head: Buffer | null = request.read(HEAD_BYTES);
      if (!head) return;
      request.unshift(head);
      done(head.toString("latin1"));
    };
    const onEnd = () => done("");
    const deadline = setTimeout(onEnd, HEAD_MS);
    request.on("readable", onReadable).on("end", onEnd).on("close", onEnd);
  });
}

export class Ajax implements Mount {
  readonly #core: Core;
  readonly #sessions: PollingSessions<{ link: PollingLink; replies: Replies }>;

  constructor(core: Core) {
    this.#core = core;
    this.#sessions = new PollingSessions(core.cluster);
  }

  async request(visit: Visit, response: ServerResponse): Promise<void> {
    const { request } = visit;
    if (request.method !== "POST") throw badRequest("Glue's Ajax requests are POSTs.");
    try {
      await this.#serve(await peek(request), visit, response);
    } finally {
      // Node discards a body by itself only if nobody has touched it.
      if (request.readableFlowing !== true && request.listenerCount("data") === 0) request.resume();
    }
  }

  async #serve(head: string, visit: Visit, response: ServerResponse): Promise<void> {
    if (head === "i") return this.#open(visit, response);
    const [, kind, uid, rest] = /^([uo])([^&]+)&(.+)/s.exec(head) ?? [];
    if (!uid) throw badRequest("That is not a Glue Ajax request.");
    const session = await this.#sessions.find(uid, visit, response);
    if (session === "forwarded") return;

    if (kind === "o") {
      if (!session) return answer(response, "c");
      if (rest !== String(session.replies.token)) throw badRequest("That is not the token of the last reply.");
      return session.link.hold(response);
    }
    if (!session) throw badRequest("This session has ended. Connect again.");
    await session.link.push(async () => {
      const body = await readRawBody(visit.request, requestLimit(this.#core.config.limits.messageBytes));
      return [body.toString("utf8", body.indexOf("&") + 1)];
    });
    answer(response, "");
  }

  #open(visit: Visit, response: ServerResponse): void {
    this.#core.connections.admit(visit.address);
    const replies = new Replies();
    const { link } = this.#sessions.open(replies, (link) => ({ link, replies }));
    new GlueSession(this.#core, link, visit);
    answer(response, `${link.id}&${replies.token}`);
  }
}
