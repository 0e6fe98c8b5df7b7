import type { IncomingMessage } from "node:http";
import type { Authenticator } from "../access/access.js";
import { ANONYMOUS, type Principal } from "../access/principal.js";
import { checkGrants, tokenExpired } from "../access/tokens.js";
import { DURATION_HINT, parseDuration } from "../wire/duration.js";
import { messageOf, TidewireError } from "../wire/errors.js";
import { isObject } from "../wire/json.js";
import { checkLabel } from "../wire/names.js";

/** As milliseconds this is in 1973, and as seconds in the year 5138, so it tells the two apart. */
const SECONDS_BELOW = 1e11;

export interface Identity {
  user?: string | undefined;
  /** Names and patterns that it may read, whatever the rules say. */
  subscribe?: readonly string[] | undefined;
  /** Names and patterns that it may publish to. */
  publish?: readonly string[] | undefined;
  /** Shown to others in presence. */
  info?: unknown;
  /** When its connection ends unless refreshed: a duration such as "1h", a date, or Unix time in seconds or milliseconds. */
  expires?: string | number | Date | undefined;
  /** The claims of its token, if it has one. Revocation goes by their `iat`. */
  claims?: Readonly<Record<string, unknown>> | undefined;
}

/** Takes the place of token checking. Return `null` for an anonymous visitor, and throw to refuse one. */
export type Authenticate = (
  request: IncomingMessage,
  token: string | undefined,
) => Identity | null | undefined | Promise<Identity | null | undefined>;

function expiryOf(expires: Identity["expires"]): number | undefined {
  if (expires === undefined || expires === null || expires === "forever") return undefined;
  const time = typeof expires === "string" ? Date.now() + (parseDuration(expires) ?? Number.NaN) : Number(expires);
  if (Number.isNaN(time)) throw new Error(`"expires" must be a date, a Unix time, or ${DURATION_HINT}.`);
  return typeof expires === "number" && time < SECONDS_BELOW ? time * 1000 : time;
}

function toPrincipal(identity: Identity): Principal {
  if (!isObject(identity as unknown)) throw new Error('It must be an object such as { user: "ada" }, or null.');
  const { user, info, claims } = identity;
  if (user !== undefined) checkLabel('"user"', user);
  const subscribe = checkGrants("subscribe", identity.subscribe);
  const publish = checkGrants("publish", identity.publish);
  return { trusted: false, user, info, subscribe, publish, expires: expiryOf(identity.expires), claims };
}

const refusal = (cause: unknown) =>
  new TidewireError("unauthorized", "The server did not accept this credential. Sign in again.", { cause });

/** `report` hears of mistakes in the application's answer, but not of the visitors that it turns away. */
export function toAuthenticator(authenticate: Authenticate, report: (error: unknown) => void): Authenticator {
  return async (request, token) => {
    let identity: Identity | null | undefined;
    try {
      identity = await authenticate(request, token);
    } catch (thrown) {
      // The words of any other error were not written for the client.
      throw thrown instanceof TidewireError ? thrown : refusal(thrown);
    }
    if (identity === null || identity === undefined) return ANONYMOUS;

    let principal: Principal;
    try {
      principal = toPrincipal(identity);
    } catch (cause) {
      report(new TypeError(`What authenticate returned is not valid. ${messageOf(cause)}`, { cause }));
      throw refusal(cause);
    }
    if (principal.expires !== undefined && principal.expires <= Date.now()) throw tokenExpired();
    return principal;
  };
}
