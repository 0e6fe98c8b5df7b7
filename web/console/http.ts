import { ClientError } from "../../src/client/errors.js";
import { type ErrorCode, TidewireError } from "../../src/wire/errors.js";

const TIMEOUT_MS = 15_000;

/** The server may be attached under a path, so its root is found from the page's own address. */
export const serverUrl = new URL("..", location.href).href.replace(/\/$/, "");

export type Method = "GET" | "POST" | "PUT" | "PATCH" | "DELETE";

/** An object is sent as JSON. */
export type Body = object | Blob | undefined;

/** A template tag that percent-encodes whatever is put into a path. */
export function path(parts: TemplateStringsArray, ...values: string[]): string {
  return String.raw(parts, ...values.map(encodeURIComponent));
}

/** Leaves out parameters that are empty. */
export function withQuery(base: string, query: Record<string, string | number | undefined>): string {
  const given = Object.entries(query).flatMap(([name, value]) => (value ? [[name, String(value)]] : []));
  return given.length > 0 ? `${base}${base.includes("?") ? "&" : "?"}${new URLSearchParams(given)}` : base;
}

export const hasCode = (error: unknown, code: ErrorCode): boolean =>
  (error instanceof TidewireError || error instanceof ClientError) && error.code === code;

function errorOf(status: number, text: string): TidewireError {
  try {
    const { code, message } = JSON.parse(text).error;
    return new TidewireError(code, message);
  } catch {
    return new TidewireError("unavailable", `Something in front of the server answered with status ${status}.`);
  }
}

/** Resolves to the text of the reply, and rejects only with a `TidewireError`. */
export async function send(method: Method, route: string, bearer?: string, body?: Body): Promise<string> {
  const isJson = body !== undefined && !(body instanceof Blob);
  let response: Response;
  let text: string;
  try {
    response = await fetch(serverUrl + route, {
      method,
      headers: {
        ...(bearer && { authorization: `Bearer ${bearer}` }),
        ...(isJson && { "content-type": "application/json" }),
      },
      body: isJson ? JSON.stringify(body) : (body as Blob | undefined),
      signal: AbortSignal.timeout(TIMEOUT_MS),
    });
    text = await response.text();
  } catch (cause) {
    throw new TidewireError("unavailable", "The server cannot be reached.", { cause });
  }
  if (!response.ok) throw errorOf(response.status, text);
  return text;
}
