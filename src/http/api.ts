// The REST routes. Each is declared once, with schemas that both check its input and describe it in OpenAPI.
import type { ServerResponse } from "node:http";
import findMyWay from "find-my-way";
import { z } from "zod";
import type { Access } from "../access/access.js";
import { ANONYMOUS, type Caller, type Principal } from "../access/principal.js";
import { RateLimiter } from "../access/rate.js";
import type { Limits } from "../config/schema.js";
import { publicError, TidewireError } from "../wire/errors.js";
import { parseJson } from "../wire/json.js";
import { bodyText, readBody, requestLimit } from "./body.js";
import { sendText } from "./respond.js";
import type { Router, Visit } from "./router.js";

/** The levels that a route's own JSON may put around a payload. */
const ENVELOPE_DEPTH = 3;

export interface Route<Params = unknown, Query = unknown, Body = unknown> {
  readonly method: "GET" | "POST" | "PUT" | "PATCH" | "DELETE" | "HEAD" | "OPTIONS";
  /** With parameters as in OpenAPI: `/v1/rooms/{id}`. */
  readonly path: string;
  readonly tag: string;
  readonly summary: string;
  readonly description?: string;
  /**
   * Who may call it. "open" looks at no credential. "caller" takes one if it is given, and leaves the rest to the rules.
   * "user" needs a user's token. "admin" needs the API key, or a user that `Api.isAdmin` accepts.
   */
  readonly auth: "open" | "caller" | "user" | "admin";
  /** Also takes the token as `?token=`, for clients that cannot set a header. */
  readonly tokenInQuery?: boolean;
  /** Leaves it out of the rate limit: for probes, and for routes that limit by other means. */
  readonly unmetered?: boolean;
  readonly params?: z.ZodType<Params>;
  /** A parameter that is declared as an array may be repeated. */
  readonly query?: z.ZodType<Query>;
  /** Describes headers that the handler reads. */
  readonly headers?: z.ZodType;
  /** A JSON body. */
  readonly body?: z.ZodType<Body>;
  /** Runs before any body is read. It may refuse the call, or make it wait. */
  beforeBody?(call: Omit<Call<Params, Query>, "body" | "text">): Promise<void>;
  /** Describes a body that the handler reads itself. */
  readonly rawBody?: string;
  /** The schema of a JSON reply, or the media type of another. */
  readonly reply?: z.ZodType | string;
  readonly status?: number;
  /** Answers in place of a 503 or a 429, for clients that would take those as final. */
  readonly putOff?: (response: ServerResponse) => void;
}

export interface Call<Params = unknown, Query = unknown, Body = unknown> extends Caller {
  readonly params: Params;
  readonly query: Query;
  readonly body: Body;
  /** The JSON body as it was sent, for payloads that must keep their digits. */
  readonly text: string;
  readonly visit: Visit;
  readonly response: ServerResponse;
}

/** Returns an object to send as JSON, a string that already is JSON, or nothing if it has answered by itself. */
export type Handler<Params, Query, Body> = (
  call: Call<Params, Query, Body>,
) => object | string | undefined | Promise<object | string | undefined>;

interface Match {
  readonly route: Route;
  readonly handler: Handler<unknown, unknown, unknown>;
  readonly found: object;
}

function check<Value>(schema: z.ZodType<Value> | undefined, input: unknown, where: string): Value {
  // Or a long list of bad items would cost a report on each.
  const result = schema?.safeParse(input, { abortEarly: true } as object);
  const issue = result?.error?.issues[0];
  if (!issue) return result?.data as Value;
  const place = issue.path.length > 0 ? `"${z.core.toDotPath(issue.path)}" in the ${where}` : `The ${where}`;
  throw new TidewireError("bad_request", `${place} is not valid. ${issue.message}`);
}

function queryObject(schema: z.ZodType | undefined, query: URLSearchParams): object {
  const fields = schema instanceof z.ZodObject ? Object.entries<z.ZodType>(schema.shape) : [];
  const isList = (field: z.ZodType) => (field instanceof z.ZodOptional ? field.unwrap() : field) instanceof z.ZodArray;
  // An empty value, as in `?after=&limit=`, is none.
  const given = fields.filter(([name, field]) => (isList(field) ? query.has(name) : query.get(name)));
  return Object.fromEntries(given.map(([name, field]) => [name, isList(field) ? query.getAll(name) : query.get(name)]));
}

export class Api {
  readonly routes: Route[] = [];
  /** Widened by the messenger, which has admins of its own. */
  isAdmin = (principal: Principal): boolean => principal.trusted;
  /** Hears what an admin has done. Replaced by the messenger, which keeps an audit log. */
  audit: (call: Call, action: string, target?: string) => void = () => {};

  readonly #table = findMyWay({ maxParamLength: Number.MAX_SAFE_INTEGER });
  readonly #rates = new RateLimiter();
  readonly #router: Router;
  readonly #access: Access;
  readonly #limits: Limits;

  constructor(router: Router, access: Access, limits: Limits) {
    this.#router = router;
    this.#access = access;
    this.#limits = limits;
    this.#mount("/v1/*");
  }

  route<Params, Query, Body>(route: Route<Params, Query, Body>, handler: Handler<Params, Query, Body>): void {
    this.routes.push(route);
    if (!route.path.startsWith("/v1/")) this.#mount(route.path);
    this.#table.on(route.method, route.path.replace(/\{(\w+)\}/g, ":$1"), () => {}, { route, handler });
  }

  /** The principal of a request's `Authorization` header, or else of `fallback`. */
  authenticate({ request }: Visit, fallback?: string): Promise<Principal> {
    const header = request.headers.authorization;
    const bearer = header && /^Bearer +(.+)$/i.exec(header)?.[1];
    // The application's own check may understand other schemes.
    if (header !== undefined && !bearer && !this.#access.authenticator) {
      return Promise.reject(
        new TidewireError("unauthorized", 'Send the token or API key as "Authorization: Bearer …".'),
      );
    }
    return this.#access.authenticate({ request, token: bearer || fallback });
  }

  /** Counts a request against its user, or else its address, and throws if that has made too many. */
  throttle(principal: Principal, { address }: Visit, response: ServerResponse): void {
    if (principal.trusted) return;
    const rate = this.#limits.commandsPerSecond;
    const wait = this.#rates.take(principal.user === undefined ? `a${address}` : `u${principal.user}`, rate);
    if (wait === 0) return;
    response.setHeader("retry-after", Math.ceil(wait / 1000));
    const error = new TidewireError(
      "rate_limited",
      `The limit is ${rate} requests a second. Slow down, and try again.`,
    );
    throw this.#access.refuse({ principal }, "request", undefined, error);
  }

  #mount(path: string): void {
    this.#router.mount(path, { request: (visit, response) => this.#serve(visit, response) });
  }

  async #serve(visit: Visit, response: ServerResponse): Promise<void> {
    const match = this.#find(visit);
    try {
      await this.#call(match, visit, response);
    } catch (error) {
      const { code } = publicError(error);
      const passing = code === "unavailable" || code === "rate_limited";
      if (!passing || !match.route.putOff || response.headersSent) throw error;
      match.route.putOff(response);
    }
  }

  async #call({ route, handler, found }: Match, visit: Visit, response: ServerResponse): Promise<void> {
    const principal = route.auth === "open" ? ANONYMOUS : await this.#admit(route, visit);
    if (!route.unmetered) this.throttle(principal, visit, response);
    const params = check(route.params, found, "path");
    const query = check(route.query, queryObject(route.query, visit.query), "query");
    await route.beforeBody?.({ principal, params, query, visit, response });
    const text = route.body ? bodyText(await readBody(visit.request, requestLimit(this.#limits.messageBytes))) : "";
    const body = route.body && check(route.body, parseJson(text || "{}", ENVELOPE_DEPTH), "body");

    const reply = await handler({ principal, params, query, body, text, visit, response });
    if (reply !== undefined)
      sendText(response, route.status ?? 200, typeof reply === "string" ? reply : JSON.stringify(reply));
  }

  #find({ request, path }: Visit): Match {
    try {
      decodeURIComponent(path);
      // A query may hold a lone %. But bytes that are not UTF-8 would be replaced, and so name something else.
      for (const escapes of request.url?.match(/(%[\da-f]{2})+/gi) ?? []) decodeURIComponent(escapes);
    } catch {
      throw new TidewireError("bad_request", "The URL is not valid percent-encoded UTF-8.");
    }
    const method = request.method as Route["method"];
    const match = this.#table.find(method, path) ?? (method === "HEAD" ? this.#table.find("GET", path) : null);
    if (!match) throw new TidewireError("not_found", `There is no ${method} route at this path. See /v1/openapi.json.`);
    return { ...match.store, found: { ...match.params } };
  }

  async #admit({ auth, tokenInQuery }: Route, visit: Visit): Promise<Principal> {
    const principal = await this.authenticate(
      visit,
      tokenInQuery ? (visit.query.get("token") ?? undefined) : undefined,
    );
    const isUser = principal.user !== undefined;
    if (auth === "caller" || (auth === "user" ? isUser : this.isAdmin(principal))) return principal;
    const needed = auth === "user" ? "a user's token" : "the API key";
    const code = isUser || principal.trusted ? "forbidden" : "unauthorized";
    throw new TidewireError(code, `This route needs ${needed}, as "Authorization: Bearer …".`);
  }
}
