// One request to a lookup service, and what its outcome says about trying again.
import { decodeText } from "../config/text.js";
import { isJson } from "../wire/json.js";
import type { LookupConfig } from "./config.js";
import { faultOf, scoped, Timeout, within } from "./waiting.js";

const MAX_REPLY_BYTES = 1024 * 1024;

export interface Question {
  readonly url: string;
  readonly body: string | undefined;
}

/**
 * "refused": the question will never have an answer. "busy": the service says that the trouble is not the question.
 * "failed": it could be either.
 */
export type Answer =
  | { readonly is: "found"; readonly json: string }
  | { readonly is: "refused" | "busy" | "failed"; readonly why: string; readonly timedOut?: boolean };

/** 401 is here because a wrong credential is no fault of the message's. */
const BUSY = [401, 408, 425, 429, 503];

function headersFor({ headers: given }: LookupConfig, url: URL, hasBody: boolean): Headers {
  const headers = new Headers({ accept: "application/json" });
  if (hasBody) headers.set("content-type", "application/json");
  if (url.username || url.password) {
    headers.set(
      "authorization",
      `Basic ${Buffer.from(decodeURIComponent(`${url.username}:${url.password}`)).toString("base64")}`,
    );
  }
  for (const [name, value] of Object.entries(given)) headers.set(name, value);
  return headers;
}

function parseReply(bytes: Buffer): Answer {
  try {
    const json = decodeText(bytes);
    if (isJson(json)) return { is: "found", json };
  } catch {
    // Not text, or nested too deeply.
  }
  return { is: "refused", why: "its reply is not valid JSON" };
}

async function exchange(config: LookupConfig, { url, body }: Question, signal: AbortSignal): Promise<Answer> {
  const target = new URL(url);
  const response = await fetch(target.origin + target.pathname + target.search, {
    method: config.method,
    headers: headersFor(config, target, body !== undefined),
    body,
    signal,
    // A redirect could lead to another host.
    redirect: "manual",
  });
  const { ok, status } = response;
  if (!ok)
    return { is: BUSY.includes(status) ? "busy" : status >= 500 ? "failed" : "refused", why: `it answered ${status}` };

  const chunks: Uint8Array[] = [];
  let size = 0;
  for await (const chunk of response.body ?? []) {
    size += chunk.length;
    if (size > MAX_REPLY_BYTES) return { is: "refused", why: `its reply is over ${MAX_REPLY_BYTES} bytes` };
    chunks.push(chunk);
  }
  return parseReply(Buffer.concat(chunks));
}

/** Rejects only when `signal` aborts. */
export async function ask(config: LookupConfig, question: Question, signal: AbortSignal): Promise<Answer> {
  try {
    return await scoped(signal, (request) => within(config.timeout, exchange(config, question, request.signal)));
  } catch (error) {
    signal.throwIfAborted();
    return { is: "failed", why: faultOf(error).replace(/\.$/, ""), timedOut: error instanceof Timeout };
  }
}
