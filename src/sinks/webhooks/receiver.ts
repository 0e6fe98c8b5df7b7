import http from "node:http";
import https from "node:https";
import { version } from "../../core/files.js";
import type { Parcel } from "./format.js";

/** Why a receiver did not take a parcel. It holds nothing of the URL, which may be a secret. */
export interface Refusal {
  readonly reason: string;
  /** Milliseconds, if the receiver named a wait. */
  readonly retryAfter?: number | undefined;
}

/** The far end of a webhook. It uses `node:http`, since `fetch` refuses URLs with passwords and keeps its sockets. */
export class Receiver {
  readonly #url: URL;
  readonly #timeout: number;
  readonly #client: typeof http | typeof https;
  readonly #agent: http.Agent;

  constructor(url: string, timeout: number) {
    this.#url = new URL(url);
    this.#timeout = timeout;
    this.#client = this.#url.protocol === "https:" ? https : http;
    this.#agent = new this.#client.Agent({ keepAlive: true });
  }

  /** Resolves to nothing if the receiver answered 2xx. Redirects are not followed. */
  post({ body, headers }: Parcel, signal: AbortSignal): Promise<Refusal | undefined> {
    return new Promise((resolve) => {
      const request = this.#client.request(this.#url, {
        method: "POST",
        agent: this.#agent,
        signal,
        // Pusher's SDK refuses the type if it has a charset.
        headers: { ...headers(), "content-type": "application/json", "user-agent": `Tidewire/${version}` },
      });
      // It also bounds a reply whose body never ends.
      const timer = setTimeout(() => {
        resolve({ reason: `The receiver did not answer within ${this.#timeout} ms.` });
        request.destroy();
      }, this.#timeout);
      request.on("close", () => {
        clearTimeout(timer);
        // A reply that switches protocols ends a request with no other event.
        resolve({ reason: "The receiver gave no answer." });
      });
      request.on("error", ({ code, message }: NodeJS.ErrnoException) => {
        resolve({ reason: `The receiver could not be reached: ${code ?? message}.` });
      });
      request.on("response", (response) => {
        const { statusCode = 0, headers } = response.on("error", () => {}).resume();
        if (statusCode >= 200 && statusCode < 300) resolve(undefined);
        else resolve({ reason: `The receiver answered ${statusCode}.`, retryAfter: waitIn(headers["retry-after"]) });
      });
      request.end(body);
    });
  }

  close(): void {
    this.#agent.destroy();
  }
}

/** `Retry-After` is seconds, or a date. */
function waitIn(retryAfter = ""): number | undefined {
  return (/^\d+$/.test(retryAfter) ? Number(retryAfter) * 1000 : Date.parse(retryAfter) - Date.now()) || undefined;
}
