// tus 1.0, with its creation, creation-with-upload, expiration and termination extensions.
import type { ServerResponse } from "node:http";
import { z } from "zod";
import type { Call } from "../../http/api.js";
import { sendText } from "../../http/respond.js";
import type { Visit } from "../../http/router.js";
import { TidewireError } from "../../wire/errors.js";
import { audit } from "../audit.js";
import { newId } from "../database.js";
import type { Messenger, UserActor } from "../messenger.js";
import { checkReader, checkWriter } from "../rooms/rights.js";
import { byId } from "../shapes.js";
import { guard, sql } from "../sql.js";
import { needFile, type StoredFile } from "./catalog.js";
import { download, pathOf } from "./downloads.js";
import { cleanName, cleanType, formatMetadata, parseCount, parseMetadata } from "./headers.js";
import type { Files } from "./index.js";

const VERSION = "1.0.0";
const CHUNK_TYPE = "application/offset+octet-stream";
const EXPOSED =
  "Retry-After, Location, Tus-Resumable, Tus-Version, Tus-Extension, Tus-Max-Size, Upload-Offset, Upload-Length, Upload-Metadata, Upload-Expires";
/** However small a file is, it uses up this much of a quota. */
const LEAST_CHARGE = 64;

/** tus has statuses of its own for two kinds of bad request. */
function refuse(response: ServerResponse, status: 412 | 415, message: string): undefined {
  sendText(response, status, JSON.stringify({ error: new TidewireError("bad_request", message) }));
}

function announce(response: ServerResponse): void {
  response
    .setHeader("tus-resumable", VERSION)
    .setHeader("tus-version", VERSION)
    .setHeader("access-control-expose-headers", EXPOSED);
}

/** Returns false, having answered, if the client speaks another version. */
function agreeOnVersion({ visit, response }: Call): boolean {
  announce(response);
  const agreed = visit.request.headers["tus-resumable"] === VERSION;
  if (!agreed) refuse(response, 412, `Uploads use the tus protocol. Send "Tus-Resumable: ${VERSION}".`);
  return agreed;
}

function report({ config }: Messenger, response: ServerResponse, status: number, file: StoredFile): undefined {
  const expires = new Date(file.touchedAt + config.files.abandonAfter);
  if (file.received < file.size) response.setHeader("upload-expires", expires.toUTCString());
  response.writeHead(status, { "upload-offset": file.received, "cache-control": "no-store" }).end();
}

async function create(messenger: Messenger, owner: string, { request: { headers } }: Visit): Promise<StoredFile> {
  const { enabled, maxBytes, quotaBytes } = messenger.config.files;
  if (!enabled) throw new TidewireError("forbidden", "This server takes no uploads: messenger.files.enabled is false.");
  const size = parseCount("Upload-Length", headers["upload-length"]);
  const metadata = parseMetadata(String(headers["upload-metadata"] ?? ""));
  const room = metadata.get("room");
  const filename = metadata.get("filename");
  if (!room || !filename) throw new TidewireError("bad_request", 'Upload-Metadata needs "room" and "filename".');
  checkWriter(messenger.directory, owner, room);
  if (maxBytes > 0 && size > maxBytes) {
    throw new TidewireError(
      "too_large",
      `A file can hold ${maxBytes} bytes. Send less, or raise messenger.files.maxBytes.`,
    );
  }

  const id = newId();
  const name = cleanName(filename);
  const insert = sql`INSERT INTO messenger_files (id, room_id, owner, name, type, size, touched_at) VALUES
    (${id}, ${room}, ${owner}, ${name}, ${cleanType(metadata.get("filetype"), name)}, ${size}, ${Date.now()})`;
  const fits = sql`SELECT 1 WHERE ${quotaBytes} >= (SELECT CAST(SUM(CASE WHEN size < ${LEAST_CHARGE} THEN ${LEAST_CHARGE} ELSE size END) AS BIGINT)
    FROM messenger_files WHERE owner = ${owner} AND removed = 0)`;
  const overQuota = `This would pass your quota of ${quotaBytes} bytes. Delete some files first.`;
  await messenger.database.commit({
    statements: quotaBytes > 0 ? [insert, guard(fits, "too_large", overQuota)] : [insert],
  });
  return needFile(messenger, id);
}

export function serveUploads(files: Files): void {
  const { messenger, receiver } = files;
  const { api } = messenger.core;
  const one = { path: "/v1/files/{id}", params: byId };

  async function resume(user: string | undefined, id: string): Promise<StoredFile> {
    const { owner, room } = await needFile(messenger, id);
    if (owner !== user) throw new TidewireError("forbidden", "Only the user who began an upload may go on with it.");
    checkReader(messenger.directory, { user }, room);
    await receiver.interrupt(id);
    return needFile(messenger, id);
  }

  api.route(
    {
      method: "OPTIONS",
      path: "/v1/files",
      tag: "Messenger",
      summary: "Ask what uploads may do",
      auth: "open",
      status: 204,
    },
    ({ response }) => {
      const { maxBytes } = messenger.config.files;
      announce(response);
      if (maxBytes > 0) response.setHeader("tus-max-size", maxBytes);
      response.writeHead(204, { "tus-extension": "creation,creation-with-upload,expiration,termination" }).end();
      return undefined;
    },
  );

  messenger.route(
    {
      method: "POST",
      path: "/v1/files",
      summary: "Begin an upload, by tus 1.0",
      description: "The file's id ends the `Location` of the reply.",
      auth: "user",
      headers: z.object({
        "Tus-Resumable": z.literal(VERSION),
        "Upload-Length": z.int(),
        "Upload-Metadata": z.string().describe("`room`, `filename`, and optionally `filetype`."),
      }),
      status: 201,
    },
    async (call, { user }) => {
      if (!agreeOnVersion(call)) return undefined;
      const { visit, response } = call;
      const file = await create(messenger, user, visit);
      response.setHeader("location", pathOf(file.id, visit));
      const hasBytes = visit.request.headers["content-type"] === CHUNK_TYPE;
      return report(messenger, response, 201, hasBytes ? await receiver.receive(file, visit.request) : file);
    },
  );

  api.route(
    { ...one, method: "HEAD", tag: "Messenger", summary: "Ask how much of an upload has arrived", auth: "caller" },
    async (call) => {
      if (call.visit.request.headers["tus-resumable"] === undefined) return download(files, call);
      if (!agreeOnVersion(call)) return undefined;
      const file = await resume((await messenger.identify(call)).user, call.params.id);
      const metadata = formatMetadata({ room: file.room, filename: file.name, filetype: file.type });
      call.response.setHeader("upload-length", file.size).setHeader("upload-metadata", metadata);
      return report(messenger, call.response, 200, file);
    },
  );

  async function append(call: Call<{ id: string }>, { user }: UserActor): Promise<undefined> {
    if (!agreeOnVersion(call)) return undefined;
    const { request } = call.visit;
    if (request.headers["content-type"] !== CHUNK_TYPE)
      return refuse(call.response, 415, `Send "Content-Type: ${CHUNK_TYPE}".`);
    const offset = parseCount("Upload-Offset", request.headers["upload-offset"]);
    const file = await resume(user, call.params.id);
    if (offset !== file.received)
      throw new TidewireError("conflict", `The upload is at offset ${file.received}. Go on from there.`);
    return report(messenger, call.response, 204, await receiver.receive(file, request));
  }

  const appending = {
    ...one,
    auth: "user",
    headers: z.object({ "Tus-Resumable": z.literal(VERSION), "Upload-Offset": z.int() }),
    rawBody: `Bytes of the file, as ${CHUNK_TYPE}.`,
    status: 204,
  } as const;
  messenger.route({ ...appending, method: "PATCH", summary: "Send more of an upload" }, append);
  messenger.route(
    { ...appending, method: "POST", summary: "Send more of an upload, with `X-HTTP-Method-Override: PATCH`" },
    (call, actor) => {
      if (call.visit.request.headers["x-http-method-override"] === "PATCH") return append(call, actor);
      throw new TidewireError("bad_request", 'Use PATCH, or send "X-HTTP-Method-Override: PATCH".');
    },
  );

  messenger.route(
    { ...one, method: "DELETE", summary: "Delete a file, or give up its upload", auth: "caller", status: 204 },
    async ({ params: { id }, response }, actor) => {
      const { owner, name } = await needFile(messenger, id);
      const own = owner === actor.user;
      if (!own && !actor.admin)
        throw new TidewireError("forbidden", "Only its uploader or an admin may delete a file.");
      await receiver.interrupt(id);
      const statements = [sql`UPDATE messenger_files SET removed = 1 WHERE id = ${id}`];
      await messenger.database.commit({ statements }, own ? {} : audit(actor, "file.deleted", id, { owner, name }));
      announce(response);
      response.writeHead(204).end();
      return undefined;
    },
  );
}
