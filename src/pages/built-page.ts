import type { Core } from "../core/core.js";
import { builtFile } from "../core/files.js";
import { redirectToFolder, serveFolder } from "./folder.js";

const STRICT = {
  "default-src": "'none'",
  "script-src": "'self'",
  "style-src": "'self'",
  "img-src": "'self' data:",
  "connect-src": "'self'",
  "manifest-src": "'self'",
  "worker-src": "'self'",
  "base-uri": "'none'",
  "form-action": "'self'",
  "frame-ancestors": "'none'",
};

export interface PageOptions {
  /** Directives that replace or add to the strict ones, such as `{ "img-src": "'self' blob:" }`. */
  readonly csp?: Readonly<Record<string, string>>;
}

/**
 * Serves the page that was built from `web/<name>` at `path`, which ends in a slash.
 * The page must use relative URLs only, since the server may be attached under a path of its own.
 */
export function mountBuiltPage({ router }: Core, path: string, name: string, { csp }: PageOptions = {}): void {
  const policy = Object.entries({ ...STRICT, ...csp }).map((directive) => directive.join(" "));
  const headers = { "content-security-policy": policy.join("; "), "referrer-policy": "no-referrer" };
  router.mount(`${path}*`, serveFolder(builtFile(`web/${name}`), path, { headers }));
  if (path !== "/") router.mount(path.slice(0, -1), { anyOrigin: true, request: redirectToFolder });
}
