// What all of PubNub's calls go through: keys, credentials, the rate limit, and errors in the shapes that clients know.
import type { ServerResponse } from "node:http";
import { setTimeout as sleep } from "node:timers/promises";
import { ANONYMOUS, BACK_END, type Principal } from "../../access/principal.js";
import { RateLimiter } from "../../access/rate.js";
import type { Core } from "../../core/core.js";
import { sendText } from "../../http/respond.js";
import type { Visit } from "../../http/router.js";
import { publicError, statusOf, TidewireError } from "../../wire/errors.js";
import { checkLabel } from "../../wire/names.js";
import { badRequest, decodePath } from "../requests.js";
import { ChannelsRefused, notServed } from "./call.js";
import type { PubNubConfig } from "./config.js";
import type { Route } from "./routes.js";
import { checkSignature } from "./signature.js";
import { now } from "./timetokens.js";

const MAX_UUID_BYTES = 200;
/** How long a subscribe waits when its caller is over the rate. Messages gather meanwhile, so none is lost. */
const SLOW_DOWN_MS = 100;

export class Gateway {
  readonly #core: Core;
  readonly #config: PubNubConfig;
  readonly #routes: readonly Route[];
  readonly #polls = new RateLimiter();

  constructor(core: Core, config: PubNubConfig, routes: readonly Route[]) {
    this.#core = core;
    this.#config = config;
    this.#routes = routes;
  }

  async serve(visit: Visit, response: ServerResponse): Promise<void> {
    const { method } = visit.request;
    const line = `${method} ${visit.path}`;
    const route = this.#routes.find(({ pattern }) => pattern.test(line));
    if (!route)
      return this.refuse(response, notServed(method === "DELETE" ? "deleting of messages" : "call at this path"));
    try {
      const params = this.#paramsOf(route.pattern.exec(line)?.groups ?? {});
      const uuid = visit.query.get("uuid") || undefined;
      for (const id of [uuid, params.uuid]) if (id !== undefined) checkLabel("A uuid", id, MAX_UUID_BYTES);
      const principal = await this.#authenticate(visit);
      await this.#throttle(route, principal, visit, response);
      const reply = await route.serve({
        core: this.#core,
        principal,
        params,
        query: visit.query,
        uuid,
        visit,
        response,
      });
      sendText(response, 200, typeof reply === "string" ? reply : JSON.stringify(reply));
    } catch (thrown) {
      if (!(thrown instanceof TidewireError)) this.#core.logger.error({ err: thrown }, "A PubNub request hit a fault");
      this.refuse(response, publicError(thrown), route.service);
    }
  }

  refuse(response: ServerResponse, error: TidewireError, service?: Route["service"]): void {
    const { code, message } = error;
    // Clients know only 403 as a matter of access.
    const status = statusOf(code) === 401 ? 403 : statusOf(code);
    if (service === "Subscribe" && code === "unavailable") {
      // SDK 4 stops for good on a 5xx. After a reset, every SDK comes back with its timetoken.
      response.destroy();
    } else if (status === 403) {
      const payload = error instanceof ChannelsRefused ? { channels: error.channels } : undefined;
      sendText(response, status, JSON.stringify({ status, error: true, message, service: "Access Manager", payload }));
    } else if (service === "Publish") {
      sendText(response, status, JSON.stringify([0, message, String(now(this.#core))]));
    } else {
      sendText(response, status, JSON.stringify({ status, error: true, message, service: service ?? "Tidewire" }));
    }
  }

  #paramsOf(segments: Record<string, string | undefined>): Record<string, string | undefined> {
    const params = Object.fromEntries(
      Object.entries(segments).map(([name, segment]) => [name, segment && decodePath(segment)]),
    );
    for (const name of ["subscribeKey", "publishKey"] as const) {
      if (params[name] !== undefined && params[name] !== this.#config[name]) {
        throw badRequest(`Invalid Key: the ${name} is not the one in protocols.pubnub.`);
      }
    }
    return params;
  }

  /** The publish and subscribe keys are in every page, and so are no credentials. */
  async #authenticate(visit: Visit): Promise<Principal> {
    const { access } = this.#core;
    const { request, query } = visit;
    if (!query.has("signature")) return access.authenticate({ request, token: query.get("auth") || undefined });
    try {
      checkSignature(this.#config, visit);
    } catch (thrown) {
      throw access.refuse({ principal: ANONYMOUS }, "authenticate", undefined, publicError(thrown));
    }
    return BACK_END;
  }

  /**
   * A busy channel makes its subscribers poll quickly. A refusal would stop them, so they are slowed instead,
   * and are counted apart, so that listening never uses up the right to publish.
   */
  async #throttle({ service }: Route, principal: Principal, visit: Visit, response: ServerResponse): Promise<void> {
    const { api, config } = this.#core;
    if (service !== "Subscribe") return api.throttle(principal, visit, response);
    const caller = principal.user === undefined ? `a${visit.address}` : `u${principal.user}`;
    if (!principal.trusted && this.#polls.take(caller, config.limits.commandsPerSecond) > 0) await sleep(SLOW_DOWN_MS);
  }
}
