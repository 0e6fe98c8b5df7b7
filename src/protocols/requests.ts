// What the protocols share in judging a request.
import { TidewireError } from "../wire/errors.js";

export const badRequest = (message: string) => new TidewireError("bad_request", message);

export const unauthorized = (message: string) => new TidewireError("unauthorized", message);

export function decodePath(path: string): string {
  try {
    return decodeURIComponent(path);
  } catch {
    throw badRequest("The path is not valid percent-encoded UTF-8.");
  }
}

/** Throws unless the parameter `name` holds a Unix time within `seconds` of now. */
export function checkTimestamp(query: URLSearchParams, name: string, seconds: number): void {
  if (Math.abs(Date.now() / 1000 - Number(query.get(name))) <= seconds) return;
  throw unauthorized(`A signed request's ${name} must be within ${seconds} s of the server's clock.`);
}
