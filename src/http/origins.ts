import type { IncomingMessage, ServerResponse } from "node:http";

/**
 * Whether a browser may make this request from the page that it is on. `listed` is undefined when any page may.
 * Programs send neither header, and are let through: they carry nobody's cookies but their own.
 */
export function isOriginAllowed({ headers }: IncomingMessage, listed: readonly string[] | undefined): boolean {
  if (!listed || listed.includes("*")) return true;
  const { origin, host, "sec-fetch-site": site } = headers;
  if (site === "same-origin") return true;
  // An <img> or a link from another site sends cookies, but no Origin.
  if (origin === undefined) return site === undefined || site === "none";
  return listed.includes(origin) || (site === undefined && URL.canParse(origin) && new URL(origin).host === host);
}

/** Echoes the origin, since old Socket.IO clients poll with credentials, which `*` does not cover. */
export function allowCrossOrigin({ headers: { origin } }: IncomingMessage, response: ServerResponse): void {
  response.setHeader("vary", "Origin");
  if (origin === undefined) return;
  response.setHeader("access-control-allow-origin", origin);
  response.setHeader("access-control-allow-credentials", "true");
  response.setHeader("access-control-expose-headers", "Retry-After, Location, Content-Range");
}

export function answerPreflight({ headers }: IncomingMessage, response: ServerResponse): void {
  response
    .writeHead(204, {
      "access-control-allow-methods": "GET, HEAD, POST, PUT, PATCH, DELETE",
      "access-control-allow-headers": headers["access-control-request-headers"] ?? "authorization, content-type",
      "access-control-max-age": "7200",
    })
    .end();
}
