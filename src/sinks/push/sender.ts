import { createECDH, ECDH, hkdfSync } from "node:crypto";
import http from "node:http";
import https from "node:https";
import { isIP } from "node:net";
import { z } from "zod";
import { url } from "../../config/values.js";
import { TidewireError } from "../../wire/errors.js";
import { isPublic, lookupPublic, privateEndpoint } from "./addresses.js";
import type { PushConfig } from "./config.js";

const CURVE = "prime256v1";
const TIMEOUT_MS = 10_000;
/** How long the push service holds a message for a device that it cannot reach. */
const TTL_SECONDS = 86_400;

const base64url = z
  .string()
  .max(128)
  .transform((text) => Buffer.from(text, "base64").toString("base64url"));

function isPoint(key: string): boolean {
  try {
    return ECDH.convertKey(key, CURVE, "base64url", "base64url") === key;
  } catch {
    return false;
  }
}

/** As a browser's `PushSubscription` gives it. */
export const subscriptionSchema = z.object({
  endpoint: url("https", "http").max(2048),
  keys: z.object({
    p256dh: base64url.refine(isPoint, "It must be a P-256 public key, in base64url."),
    auth: base64url.refine((auth) => Buffer.byteLength(auth, "base64url") >= 16, "It must be 16 bytes, in base64url."),
  }),
});

export type Subscription = z.output<typeof subscriptionSchema>;

export class PushSender {
  readonly publicKey: string;
  readonly #privateKey: string;
  readonly #config: PushConfig;
  /** Its own, since a shared pool could hand it a socket that was opened without the check of the address. */
  readonly #agent = new https.Agent({ keepAlive: true, timeout: TIMEOUT_MS });

  constructor(config: PushConfig, secret: string) {
    this.#config = config;
    this.#privateKey =
      config.privateKey ?? Buffer.from(hkdfSync("sha256", secret, "", "tidewire vapid", 32)).toString("base64url");
    const pair = createECDH(CURVE);
    pair.setPrivateKey(this.#privateKey, "base64url");
    this.publicKey = pair.getPublicKey("base64url");
  }

  /** Throws if the endpoint would be refused. A name that does not resolve now may later, and is judged then. */
  async check({ endpoint }: Subscription): Promise<void> {
    if (this.#config.allowPrivate) return;
    const target = new URL(endpoint);
    checkLiteral(target);
    const failure = await new Promise((resolve) => lookupPublic(hostOf(target), { all: true }, resolve));
    if (failure instanceof TidewireError) throw failure;
  }

  /** "gone" means that the subscription is dead for good. A `TidewireError` is a refusal; other failures may pass. */
  async send(subscription: Subscription, payload: string, signal: AbortSignal): Promise<"sent" | "gone"> {
    const { subject, allowPrivate } = this.#config;
    const target = new URL(subscription.endpoint);
    if (!allowPrivate) checkLiteral(target);
    const { generateRequestDetails } = await import("web-push");
    const vapidDetails = { subject, publicKey: this.publicKey, privateKey: this.#privateKey };
    const { headers, body } = generateRequestDetails(subscription, payload, { vapidDetails, TTL: TTL_SECONDS });

    const secure = target.protocol === "https:";
    const options = {
      method: "POST",
      headers,
      signal,
      agent: secure && this.#agent,
      ...(!allowPrivate && { lookup: lookupPublic }),
    };
    // Redirects are not followed, since one could lead anywhere.
    const status = await new Promise<number>((resolve, reject) => {
      const request = (secure ? https : http).request(target, options, (response) =>
        resolve(response.resume().statusCode ?? 0),
      );
      const deadline = setTimeout(
        () => request.destroy(new Error("The push service did not answer in time.")),
        TIMEOUT_MS,
      );
      request
        .on("close", () => clearTimeout(deadline))
        .on("error", reject)
        .end(body);
    });
    if (status === 404 || status === 410) return "gone";
    if (status < 300) return "sent";
    const message = `The push service at ${target.host} answered ${status}.`;
    throw status === 429 || status >= 500 ? new Error(message) : new TidewireError("bad_request", message);
  }
}

const hostOf = ({ hostname }: URL) => hostname.replace(/^\[|\]$/g, "");

/** Node looks up only names, so an address that is written out needs a check of its own. */
function checkLiteral(target: URL): void {
  const host = hostOf(target);
  if (target.protocol !== "https:" || (isIP(host) && !isPublic(host))) throw privateEndpoint();
}
