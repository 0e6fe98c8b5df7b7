import { createHmac } from "node:crypto";
import { pipeline } from "node:stream/promises";
import { z } from "zod";
import { sameSecret } from "../../access/access.js";
import { BACK_END, type Principal } from "../../access/principal.js";
import type { Call } from "../../http/api.js";
import { sendText } from "../../http/respond.js";
import type { Visit } from "../../http/router.js";
import { TidewireError } from "../../wire/errors.js";
import { transferred } from "../audit.js";
import { devicePrincipal } from "../claims.js";
import type { Actor, Messenger } from "../messenger.js";
import { byId } from "../shapes.js";
import { sql } from "../sql.js";
import { readable, type StoredFile } from "./catalog.js";
import { parseRange, presentation } from "./headers.js";
import type { Files } from "./index.js";

const PARTS_PER_QUERY = 64;
/** A reader that takes nothing for this long is cut off. It can go on with a range. */
const STALL_MS = 60_000;

/** A file's path, from the root of the host, which an application may have attached the server under. */
export function pathOf(id: string, { request, path }: Visit): string {
  const [whole = ""] = ((request as { originalUrl?: string }).originalUrl ?? request.url ?? "").split("?");
  return `${whole.endsWith(path) ? whole.slice(0, -path.length) : ""}/v1/files/${id}`;
}

const signature = ({ core }: Messenger, id: string, terms: string) =>
  createHmac("sha256", core.secrets.secret).update(`file link\n${id}\n${terms}`).digest("base64url");

/** A link stands for the user who asked for it, so it stops working when they would be refused. */
function signLink(messenger: Messenger, id: string, { user, device }: Actor, expires: number): string {
  const terms = Buffer.from(JSON.stringify({ user, device, issued: Date.now(), expires })).toString("base64url");
  return `${terms}.${signature(messenger, id, terms)}`;
}

function verifyLink(messenger: Messenger, id: string, link: string): Principal {
  const [terms = ""] = link.split(".");
  if (!sameSecret(link, `${terms}.${signature(messenger, id, terms)}`)) {
    throw new TidewireError("unauthorized", "This link is not valid. Ask for a new one.");
  }
  const { user, device, issued, expires } = JSON.parse(Buffer.from(terms, "base64url").toString());
  if (expires <= Date.now()) throw new TidewireError("token_expired", "This link has expired. Ask for a new one.");
  return user === undefined ? BACK_END : devicePrincipal(user, device, issued);
}

/** Bytes `first` to `last` of a file. `beforePart` may throw, to stop. */
async function* bytesOf(
  { messenger, blobs }: Files,
  id: string,
  first: number,
  last: number,
  beforePart: () => unknown,
) {
  for (let at = first; at <= last; ) {
    const parts = await messenger.database.rows<{ name: string; start: number; size: number }>(sql`
      SELECT blob_name AS name, first_byte AS start, size FROM messenger_parts
      WHERE file_id = ${id} AND first_byte <= ${last}
        AND first_byte >= (SELECT MAX(first_byte) FROM messenger_parts WHERE file_id = ${id} AND first_byte <= ${at})
      ORDER BY first_byte LIMIT ${PARTS_PER_QUERY}`);
    if (parts.length === 0) throw new TidewireError("not_found", "The file was deleted a moment ago.");
    for (const { name, start, size } of parts) {
      await beforePart();
      const end = Math.min(last, start + size - 1);
      yield* blobs.read(name, at - start, end - start);
      at = end + 1;
    }
  }
}

export async function download(
  files: Files,
  { params: { id }, visit, response, ...call }: Call<{ id: string }>,
): Promise<undefined> {
  const { messenger } = files;
  const link = visit.query.get("link");
  const principal = link === null ? call.principal : verifyLink(messenger, id, link);
  const { user } = await messenger.identify({ principal, visit });
  const file = await readable(messenger, user, id);

  const { headers, method } = visit.request;
  const etag = `"${id}"`;
  const range = (headers["if-range"] ?? etag) === etag ? parseRange(headers.range, file.size) : undefined;
  response.setHeader("accept-ranges", "bytes");
  if (range === "unsatisfiable") {
    const error = new TidewireError("bad_request", `The file has ${file.size} bytes. Ask for a range within those.`);
    sendText(response.setHeader("content-range", `bytes */${file.size}`), 416, JSON.stringify({ error }));
    return;
  }
  // A browser may keep a copy, but must ask before each use, since its user may have left the room.
  const caching = { etag, "cache-control": "private, no-cache" };
  if (headers["if-none-match"] === etag) return void response.writeHead(304, caching).end();

  const { first, last } = range ?? { first: 0, last: file.size - 1 };
  const head = { ...caching, ...presentation(file), "content-length": last - first + 1 };
  const begin = () =>
    response.writeHead(
      range ? 206 : 200,
      range ? { ...head, "content-range": `bytes ${first}-${last}/${file.size}` } : head,
    );
  if (method === "HEAD" || file.size === 0) return void begin().end();

  const stillAllowed = () => {
    messenger.core.access.vet(principal);
    return readable(messenger, user, id);
  };
  response.setTimeout(STALL_MS, () => response.destroy());
  await send(files, file, user, bytesOf(files, id, first, last, stillAllowed), begin);
}

/** The head waits for the first bytes, so that a storage fault can still be answered as an error. */
async function send(
  { messenger }: Files,
  { id, name }: StoredFile,
  user: string | undefined,
  source: AsyncGenerator<Uint8Array>,
  begin: () => NodeJS.WritableStream,
): Promise<void> {
  const began = performance.now();
  let bytes = 0;
  let next = await source.next();
  async function* counted() {
    for (; !next.done; next = await source.next()) {
      yield next.value;
      bytes += next.value.length;
    }
  }
  try {
    await pipeline(counted, begin());
  } catch (error) {
    // A reader that goes away is no fault.
    if ((error as NodeJS.ErrnoException).code !== "ERR_STREAM_PREMATURE_CLOSE") throw error;
  } finally {
    await source.return(undefined);
  }
  const record = transferred({
    direction: "download",
    file: id,
    name,
    user: user ?? null,
    bytes,
    milliseconds: performance.now() - began,
  });
  // The reply has gone, so a failure here must not be taken for one of the download.
  await messenger.database
    .commit(record)
    .catch((err) => messenger.core.logger.warn({ err }, "A download could not be recorded"));
}

export function serveDownloads(files: Files): void {
  const { messenger } = files;

  messenger.core.api.route(
    {
      method: "GET",
      path: "/v1/files/{id}",
      tag: "Messenger",
      summary: "Download a file",
      auth: "caller",
      params: byId,
      query: z.object({ link: z.string().optional().describe("A signature, in place of a credential.") }),
      headers: z.object({ Range: z.string().optional() }),
      reply: "application/octet-stream",
    },
    (call) => download(files, call),
  );

  messenger.route(
    {
      method: "GET",
      path: "/v1/files/{id}/url",
      summary: "Get a short-lived URL for a file, which needs no header",
      auth: "caller",
      params: byId,
      reply: z.object({ url: z.string().describe("A path, from the root of the host."), expiresIn: z.int() }),
    },
    async ({ params: { id }, visit }, actor) => {
      await readable(messenger, actor.user, id);
      const expiresIn = messenger.config.files.linkLifetime;
      return { url: `${pathOf(id, visit)}?link=${signLink(messenger, id, actor, Date.now() + expiresIn)}`, expiresIn };
    },
  );
}
