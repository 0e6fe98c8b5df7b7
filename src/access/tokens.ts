import { webcrypto } from "node:crypto";
import { createRemoteJWKSet, decodeProtectedHeader, errors, type JWTPayload, jwtVerify, SignJWT } from "jose";
import { DURATION_HINT, parseDuration } from "../wire/duration.js";
import { messageOf, TidewireError } from "../wire/errors.js";
import { checkChannelOrPattern, checkLabel, fitsInBytes } from "../wire/names.js";
import type { JwtConfig } from "./config.js";
import type { Principal } from "./principal.js";

const MAX_TOKEN_BYTES = 64 * 1024;
/** A token must expire, so "forever" is a century. */
const LONGEST_LIFETIME = 100 * 365 * 86_400_000;

export interface TokenOptions {
  user: string;
  /** Names and patterns that the token may read, whatever the rules say. */
  subscribe?: readonly string[] | undefined;
  /** Names and patterns that it may publish to. */
  publish?: readonly string[] | undefined;
  /** Shown to others in presence. */
  info?: unknown;
  /** A duration such as "1h", which is the default. */
  expires?: string | undefined;
}

export function checkGrants(what: string, grants: unknown = []): readonly string[] {
  if (!Array.isArray(grants)) throw new TidewireError("bad_request", `"${what}" must be a list of names or patterns.`);
  for (const grant of grants) checkChannelOrPattern(grant);
  return grants;
}

function toPrincipal(claims: JWTPayload): Principal {
  checkLabel('Its "sub"', claims.sub);
  return {
    trusted: false,
    user: claims.sub,
    info: claims.info,
    // Some languages write an empty list as null.
    subscribe: checkGrants("subscribe", claims.subscribe ?? []),
    publish: checkGrants("publish", claims.publish ?? []),
    expires: (claims.exp as number) * 1000,
    claims,
  };
}

export const tokenExpired = () => new TidewireError("token_expired", "The token has expired. Fetch a new one.");

export class Tokens {
  readonly #key: Promise<webcrypto.CryptoKey>;
  readonly #provider: { keys: ReturnType<typeof createRemoteJWKSet>; issuer: string; audience: string } | undefined;

  constructor(secret: string, jwt?: JwtConfig) {
    const algorithm = { name: "HMAC", hash: "SHA-256" };
    this.#key = webcrypto.subtle.importKey("raw", Buffer.from(secret), algorithm, false, ["sign", "verify"]);
    // The cooldown bounds how often tokens with an unknown key id can make us call the provider.
    this.#provider = jwt && { ...jwt, keys: createRemoteJWKSet(new URL(jwt.jwksUrl), { cooldownDuration: 1000 }) };
  }

  /** `claims` are added as they are. */
  async sign({ user, subscribe, publish, info, expires = "1h" }: TokenOptions, claims = {}): Promise<string> {
    const lifetime = parseDuration(expires);
    if (!lifetime) throw new TidewireError("bad_request", `"expires" must be ${DURATION_HINT}.`);
    checkLabel("A user id", user);
    checkGrants("subscribe", subscribe);
    checkGrants("publish", publish);
    // With milliseconds, so that a token made just after a revocation counts as later than it.
    const iat = Date.now() / 1000;
    const exp = iat + Math.min(lifetime, LONGEST_LIFETIME) / 1000;
    return new SignJWT({ ...claims, sub: user, subscribe, publish, info, iat, exp })
      .setProtectedHeader({ alg: "HS256", typ: "JWT" })
      .sign(await this.#key);
  }

  async verify(token: string): Promise<Principal> {
    let principal: Principal;
    try {
      if (!fitsInBytes(token, MAX_TOKEN_BYTES)) throw new Error(`it is longer than ${MAX_TOKEN_BYTES} bytes`);
      principal = toPrincipal(await this.#claimsOf(token));
    } catch (cause) {
      if (cause instanceof errors.JWTExpired) throw tokenExpired();
      if (cause instanceof TidewireError && cause.code === "unavailable") throw cause;
      throw new TidewireError("unauthorized", `The token or API key is not valid: ${messageOf(cause)}`);
    }
    // The library compares whole seconds.
    if ((principal.expires as number) <= Date.now()) throw tokenExpired();
    return principal;
  }

  async #claimsOf(token: string): Promise<JWTPayload> {
    const requiredClaims = ["sub", "exp"];
    if (!this.#provider || decodeProtectedHeader(token).alg === "HS256") {
      return (await jwtVerify(token, await this.#key, { algorithms: ["HS256"], requiredClaims })).payload;
    }
    const { keys, issuer, audience } = this.#provider;
    const findKey = (...wanted: Parameters<typeof keys>) => keys(...wanted).catch(blameProviderOrToken);
    return (await jwtVerify(token, findKey, { issuer, audience, requiredClaims })).payload;
  }
}

function blameProviderOrToken(cause: unknown): never {
  const tokenFaults = [errors.JWKSNoMatchingKey, errors.JWKSMultipleMatchingKeys, errors.JOSENotSupported];
  if (tokenFaults.some((fault) => cause instanceof fault)) throw cause;
  throw new TidewireError("unavailable", "The identity provider's keys cannot be fetched. Try again shortly.", {
    cause,
  });
}
