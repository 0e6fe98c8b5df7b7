import { createHash, createHmac } from "node:crypto";
import { sameSecret } from "../../access/access.js";
import type { Visit } from "../../http/router.js";
import { checkTimestamp, decodePath, unauthorized } from "../requests.js";
import type { PusherConfig } from "./config.js";

const MAX_CLOCK_SKEW_SECONDS = 600;

const sign = ({ secret }: PusherConfig, text: string) => createHmac("sha256", secret).update(text).digest("hex");

/** Whether `auth` is what the application's endpoint answers when it vouches for `text`. */
export function vouchesFor(config: PusherConfig, auth: unknown, text: string): boolean {
  return typeof auth === "string" && sameSecret(auth, `${config.key}:${sign(config, text)}`);
}

/** Checks a call of the HTTP API, but for its body, which need not be read unless this passes. */
export function checkRequest(config: PusherConfig, { request, path, query }: Visit): void {
  if (query.get("auth_key") !== config.key) throw unauthorized("auth_key is not this application's key.");
  checkTimestamp(query, "auth_timestamp", MAX_CLOCK_SKEW_SECONDS);
  const parameters = new URLSearchParams([...query].map(([name, value]) => [name.toLowerCase(), value]));
  parameters.delete("auth_signature");
  parameters.sort();
  const signedQuery = [...parameters].map(([name, value]) => `${name}=${value}`).join("&");
  const signature = query.get("auth_signature") ?? "";
  // Some SDKs sign the path before they encode it, and some after.
  const fits = (signedPath: string) =>
    sameSecret(signature, sign(config, `${request.method}\n${signedPath}\n${signedQuery}`));
  if (!fits(path) && !fits(decodePath(path))) {
    throw unauthorized("auth_signature does not match the request. Check the application's secret.");
  }
}

/** Only its digest ties a body to the signature. */
export function checkBody({ query }: Visit, body: Buffer): void {
  const digest = query.get("body_md5");
  if (digest === null && body.length === 0) return;
  if (digest !== createHash("md5").update(body).digest("hex")) {
    throw unauthorized("body_md5 must be the MD5 digest of the body's bytes, in hex.");
  }
}
