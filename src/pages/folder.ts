import { realpath, stat } from "node:fs/promises";
import type { IncomingMessage, ServerResponse } from "node:http";
import { join, sep } from "node:path";
import type { Readable } from "node:stream";
import sirv from "sirv";
import type { Mount, Visit } from "../http/router.js";
import { TidewireError } from "../wire/errors.js";

/** A segment that starts with a dot, which covers both `..` and `.env`, or a character that no file's URL needs. */
const HIDDEN = /\/\.(?!well-known\/)|[\\\0]/;

const notFound = () => new TidewireError("not_found", "There is no page or route at this path. See /v1/openapi.json.");

/** Adds the final slash. The target is relative, so it holds under whatever path a proxy or an application adds. */
export function redirectToFolder({ path, query }: Visit, response: ServerResponse): void {
  const search = query.size > 0 ? `?${query}` : "";
  response.writeHead(302, { location: `./${path.slice(path.lastIndexOf("/") + 1)}/${search}` }).end();
}

export interface FolderOptions {
  readonly headers?: Readonly<Record<string, string>>;
  /** Files and folders that are never served, whatever link leads to them. */
  readonly withheld?: readonly string[];
}

/** Serves the files of `folder` under `prefix`, which ends in a slash. Changes to them show at once. */
export function serveFolder(folder: string, prefix: string, { headers, withheld = [] }: FolderOptions): Mount {
  const send = sirv(folder, { dev: true, etag: true });
  return {
    anyOrigin: true,
    async request(visit, response) {
      const { method } = visit.request;
      const file = decode(visit.path.slice(prefix.length - 1));
      if ((method !== "GET" && method !== "HEAD") || HIDDEN.test(file)) throw notFound();
      if (await isWithheld(join(folder, file), folder, withheld)) throw notFound();
      if (!visit.path.endsWith("/") && (await exists(join(folder, file, "index.html")))) {
        return redirectToFolder(visit, response);
      }

      response.setHeaders(new Map(Object.entries({ ...headers, "x-content-type-options": "nosniff" })));
      // sirv pipes the file and looks no further: a read error would end the process, and an abort leak the file.
      response.once("pipe", (source: Readable) => {
        source.on("error", () => response.destroy());
        response.once("close", () => source.destroy());
      });
      const asked = { url: encodeURI(file), headers: withSoundRange(visit.request) };
      send(
        Object.assign(asked, { _parsedUrl: parsed(asked.url, file) }) as unknown as IncomingMessage,
        response,
        () => {
          throw notFound();
        },
      );
    },
  };
}

/** sirv takes this in place of parsing the URL, which it would not decode in full: `#`, `&` and `+` are in file names. */
const parsed = (raw: string, file: string) => ({ raw, pathname: file.replaceAll("%", "%25") });

function decode(path: string): string {
  try {
    return decodeURIComponent(path);
  } catch {
    throw new TidewireError("bad_request", "The path is not valid percent-encoded UTF-8.");
  }
}

/** Links are resolved at each request, since a deployment may point them elsewhere at any time. */
async function isWithheld(file: string, folder: string, withheld: readonly string[]): Promise<boolean> {
  if (withheld.length === 0) return false;
  const real = (path: string) => realpath(path).catch(() => path);
  const [target, root, secrets] = await Promise.all([real(file), real(folder), Promise.all(withheld.map(real))]);
  // Pages may be kept in a folder of their own inside the data folder.
  const isOwnFolder = (secret: string) => secret !== root && isWithin(secret, root) && isWithin(root, target);
  return secrets.some((secret) => isWithin(secret, target) && !isOwnFolder(secret));
}

/** Ignores case, as some file systems do. */
const isWithin = (parent: string, path: string) =>
  `${path}${sep}`.toLowerCase().startsWith(`${parent}${sep}`.toLowerCase());

const exists = (path: string) => stat(path).then(Boolean, () => false);

/** sirv misreads every range but `from-` and `from-to`. HTTP lets a server answer the others with the whole file. */
function withSoundRange({ headers }: IncomingMessage): IncomingMessage["headers"] {
  const [, from, to] = /^bytes=(\d{1,15})-([1-9]\d{0,14})?$/.exec(headers.range ?? "") ?? [];
  return from && Number(from) <= Number(to ?? from) ? headers : { ...headers, range: undefined };
}
