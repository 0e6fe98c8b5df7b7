import { messageOf } from "../../wire/errors.js";
import { ClientError, fromServer } from "../errors.js";

export interface Request {
  method?: string;
  json?: unknown;
  body?: Blob;
  headers?: Record<string, string>;
  query?: object | undefined;
  signal?: AbortSignal | undefined;
}

/** For a request that gives no signal of its own. */
const TIMEOUT_MS = 30_000;
const LONGEST_PAUSE_MS = 5000;

const codes = {
  401: "unauthorized",
  403: "forbidden",
  404: "not_found",
  413: "too_large",
  429: "rate_limited",
} as const;

/** Puts each value in as one segment of the path, whatever it holds. */
export const path = (strings: TemplateStringsArray, ...values: (string | number)[]): string =>
  String.raw({ raw: strings }, ...values.map(encodeURIComponent));

/** Rejects with a `ClientError`, unless the reply is a success. */
export async function fetchOk(url: string, request: Request, token?: string): Promise<Response> {
  const { json, body, query = {}, method = json === undefined ? "GET" : "POST", signal } = request;
  const search = `${new URLSearchParams(Object.entries(query).filter(([, value]) => value !== undefined))}`;
  const headers = {
    ...(token && { authorization: `Bearer ${token}` }),
    ...(json !== undefined && { "content-type": "application/json" }),
    ...request.headers,
  };
  const init = {
    method,
    headers,
    body: body ?? JSON.stringify(json),
    signal: signal ?? AbortSignal.timeout(TIMEOUT_MS),
  };
  const response = await fetch(search ? `${url}?${search}` : url, init).catch(unreachable);
  if (response.ok) return response;
  // A reply to HEAD has no body, and one from a proxy has its own.
  const { error } = await response.json().catch(() => ({}));
  const code = codes[response.status as keyof typeof codes] ?? (response.status < 500 ? "bad_request" : "unavailable");
  throw error?.code ? fromServer(error) : new ClientError(code, `The server answered ${response.status}.`);
}

export const readJson = <Reply>(response: Response): Promise<Reply> => response.json().catch(unreachable);

function unreachable(cause: unknown): never {
  throw new ClientError("unavailable", `The server cannot be reached: ${messageOf(cause)}`, cause);
}

export const isPassing = (error: unknown): boolean =>
  error instanceof ClientError && (error.code === "unavailable" || error.code === "rate_limited");

/** Waits longer after each failure, and not at all once `signal` aborts. */
export function backOff(failures: number, signal: AbortSignal): Promise<void> {
  return new Promise((resolve) => {
    const wake = () => {
      clearTimeout(timer);
      signal.removeEventListener("abort", wake);
      resolve();
    };
    const delay = Math.min(200 * 2 ** failures, LONGEST_PAUSE_MS) * (1 - Math.random() / 2);
    const timer = setTimeout(wake, signal.aborted ? 0 : delay);
    signal.addEventListener("abort", wake);
  });
}

/** Runs `attempt` until it succeeds, fails for good, `signal` aborts or `deadline` passes. */
export async function persist<Result>(
  attempt: () => Promise<Result>,
  deadline: number,
  signal: AbortSignal,
): Promise<Result> {
  for (let failures = 0; !signal.aborted; failures++) {
    try {
      return await attempt();
    } catch (error) {
      if (!isPassing(error) || Date.now() >= deadline) throw error;
    }
    await backOff(failures, signal);
  }
  throw new ClientError("closed", "The messenger was closed.");
}
