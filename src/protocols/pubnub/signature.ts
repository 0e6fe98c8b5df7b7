import { createHmac } from "node:crypto";
import { sameSecret } from "../../access/access.js";
import type { Visit } from "../../http/router.js";
import { checkTimestamp, unauthorized } from "../requests.js";
import type { PubNubConfig } from "./config.js";

const MAX_CLOCK_SKEW_SECONDS = 60;

const encode = (value: string) =>
  encodeURIComponent(value).replace(/[!~*'()]/g, (mark) => `%${mark.charCodeAt(0).toString(16).toUpperCase()}`);

/** Throws unless the request was signed with the secret key just now, in the current form or that of SDK 4. */
export function checkSignature(config: PubNubConfig, { request, path, query }: Visit): void {
  const { publishKey, subscribeKey, secretKey } = config;
  if (secretKey === undefined) throw unauthorized("Signed requests need protocols.pubnub.secretKey to be set.");
  checkTimestamp(query, "timestamp", MAX_CLOCK_SKEW_SECONDS);

  const parameters = new URLSearchParams(query);
  parameters.delete("signature");
  parameters.sort();
  // Names are encoded too, or one that holds & and = could swallow a parameter that was signed.
  const signedQuery = [...parameters].map(([name, value]) => `${encode(name)}=${encode(value)}`).join("&");
  const sign = (...lines: unknown[]) => createHmac("sha256", secretKey).update(lines.join("\n")).digest("base64url");
  // A publish is signed as a GET with no body, however it is sent. No other call that is served has a body.
  const method = /^(\/v2)?\/publish\//.test(path) ? "GET" : request.method;

  const signature = query.get("signature") ?? "";
  const expected = signature.startsWith("v2.")
    ? `v2.${sign(method, publishKey, path, signedQuery, "")}`
    : `${sign(subscribeKey, publishKey, path, signedQuery)}=`;
  if (!sameSecret(signature, expected))
    throw unauthorized("The signature does not match the request. Check the three keys.");
}
