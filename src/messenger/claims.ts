// What sets a token from signing in apart from an application's own.
import { createHmac } from "node:crypto";
import { sameSecret } from "../access/access.js";
import { ANONYMOUS, type Principal } from "../access/principal.js";
import type { Secrets } from "../config/secrets.js";

const DEVICE = "tidewire_device";
const SEAL = "tidewire_seal";

/** Made with the API key, since whoever signs an application's tokens can name a device in them too. */
const seal = ({ apiKey }: Secrets, device: string) =>
  createHmac("sha256", apiKey).update(`signed in\n${device}`).digest("base64url");

export const loginClaims = (secrets: Secrets, device: string) => ({ [DEVICE]: device, [SEAL]: seal(secrets, device) });

export function deviceOf({ claims }: Principal): string | undefined {
  const device = claims?.[DEVICE];
  return typeof device === "string" ? device : undefined;
}

export function isSealed(secrets: Secrets, principal: Principal): boolean {
  const offered = principal.claims?.[SEAL];
  return typeof offered === "string" && sameSecret(offered, seal(secrets, deviceOf(principal) ?? ""));
}

/** Stands for a credential that was given out at `issued`, so that a later revocation covers it. */
export function devicePrincipal(user: string, device: string | undefined, issued: number): Principal {
  return { ...ANONYMOUS, user, claims: { iat: issued / 1000, [DEVICE]: device } };
}
