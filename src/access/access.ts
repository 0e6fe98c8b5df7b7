import { createHash, timingSafeEqual } from "node:crypto";
import type { IncomingMessage } from "node:http";
import type { Trace } from "../observe/trace.js";
import { publicError, TidewireError } from "../wire/errors.js";
import { checkChannelOrPattern, isPattern } from "../wire/names.js";
import type { Action, Policy } from "./policy.js";
import { ANONYMOUS, BACK_END, type Caller, type Principal } from "./principal.js";
import type { Revocations } from "./revocations.js";
import type { Tokens } from "./tokens.js";

export interface Credentials {
  /** A token, or the API key. */
  readonly token?: string | undefined;
  readonly apiKey?: string | undefined;
  /** Only an authenticator looks at it. */
  readonly request: IncomingMessage | undefined;
}

/** The application's stand-in for token checking. */
export type Authenticator = (request: IncomingMessage, token: string | undefined) => Promise<Principal>;

const digest = (text: string) => createHash("sha256").update(text).digest();

/** Takes the same time wherever the two differ. */
export const sameSecret = (a: string, b: string): boolean => timingSafeEqual(digest(a), digest(b));

interface Parts {
  readonly apiKey: string;
  readonly tokens: Tokens;
  readonly policy: Policy;
  readonly revocations: Revocations;
  readonly trace: Trace;
  readonly authenticator?: Authenticator | undefined;
}

/** The gate: turns credentials into principals, and the policy's refusals into errors. */
export class Access {
  readonly tokens: Tokens;
  readonly policy: Policy;
  readonly revocations: Revocations;
  readonly authenticator: Authenticator | undefined;
  /** Further checks of a verified principal, such as that its device is still signed in. They refuse by throwing. */
  readonly vetoes: ((principal: Principal) => void)[] = [];
  readonly #apiKey: string;
  readonly #trace: Trace;

  constructor(parts: Parts) {
    this.tokens = parts.tokens;
    this.policy = parts.policy;
    this.revocations = parts.revocations;
    this.authenticator = parts.authenticator;
    this.#apiKey = parts.apiKey;
    this.#trace = parts.trace;
  }

  /** A bad credential is an error, never an anonymous visit. */
  async authenticate(credentials: Credentials): Promise<Principal> {
    try {
      const principal = await this.#identify(credentials);
      this.vet(principal);
      return principal;
    } catch (thrown) {
      throw this.refuse({ principal: ANONYMOUS }, "authenticate", undefined, publicError(thrown));
    }
  }

  /** Throws if a principal that was good when it was verified has been withdrawn. */
  vet(principal: Principal): void {
    if (this.revocations.covers(principal)) {
      throw new TidewireError("unauthorized", "This token was revoked. Sign in again for a new one.");
    }
    for (const veto of this.vetoes) veto(principal);
  }

  /** Checks a name or pattern, and the caller's right to read it. Returns its scope. */
  checkRead(caller: Caller, name: string): string[] {
    checkChannelOrPattern(name);
    const scope = this.policy.scope(caller.principal, name);
    if (!scope) throw this.refuse(caller, "subscribe", name, this.denial(caller.principal, "subscribe", name));
    return scope;
  }

  /** Throws if the caller has no credential, and no rule lets such a one publish. For refusing a large body unread. */
  checkPublisher(caller: Caller): void {
    const { trusted, user, publish } = caller.principal;
    if (trusted || user !== undefined || publish.length > 0) return;
    if (this.policy.rules.some((rule) => rule.publish === "anyone")) return;
    const error = new TidewireError(
      "unauthorized",
      'Publishing needs a token or the API key, as "Authorization: Bearer …".',
    );
    throw this.refuse(caller, "publish", undefined, error);
  }

  denial(principal: Principal, action: Action, name: string): TidewireError {
    const reason = isPattern(name)
      ? "No rule or grant opens any channel that it matches."
      : this.policy.decide(principal, action, name).reason;
    const hasCredential = principal.trusted || principal.user !== undefined;
    return new TidewireError(hasCredential ? "forbidden" : "unauthorized", `Cannot ${action} to "${name}". ${reason}`);
  }

  /** Shows a refusal in the debugger, and hands it back to be thrown. */
  refuse({ id, principal }: Caller, action: string, channel: string | undefined, error: TidewireError): TidewireError {
    this.#trace.emit?.({
      type: "refusal",
      connection: id,
      user: principal.user,
      channel,
      detail: action,
      error: error.toJSON(),
    });
    return error;
  }

  #identify({ token, apiKey, request }: Credentials): Principal | Promise<Principal> {
    const offered = apiKey ?? token;
    if (offered !== undefined && sameSecret(offered, this.#apiKey)) return BACK_END;
    if (apiKey !== undefined) {
      throw new TidewireError("unauthorized", "The API key is not valid. `tidewire api-key` prints the right one.");
    }
    if (this.authenticator) return this.authenticator(request as IncomingMessage, token);
    return token === undefined ? ANONYMOUS : this.tokens.verify(token);
  }
}
