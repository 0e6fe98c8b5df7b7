// Takes an upload's bytes in. Each part is a blob of its own, which counts only once a commit has moved the file's
// offset past it. So two nodes need no lock to share an upload, and a backup never meets a half-written file.
import type { IncomingMessage } from "node:http";
import { TidewireError } from "../../wire/errors.js";
import { transferred } from "../audit.js";
import { newId } from "../database.js";
import type { Messenger } from "../messenger.js";
import { stillWriter } from "../rooms/rights.js";
import { guard, sql } from "../sql.js";
import type { Blobs } from "./blobs.js";
import type { StoredFile } from "./catalog.js";

/** Each request that is being received holds one part in memory. */
const PART_BYTES = 4 * 1024 * 1024;
const MAX_RECEIVING = 128;
const MAX_RECEIVING_PER_USER = 32;
const MAX_PARTS = 100_000;
const STALL_MS = 30_000;

interface Reception {
  readonly owner: string;
  readonly request: IncomingMessage;
  readonly ended: Promise<unknown>;
}

/** The body's chunks. A broken link ends them quietly: what did arrive is worth keeping. */
async function* chunksOf(request: IncomingMessage): AsyncIterable<Buffer> {
  const giveUp = () => request.destroy();
  let stall = setTimeout(giveUp, STALL_MS);
  try {
    for await (const chunk of request.iterator({ destroyOnReturn: false })) {
      clearTimeout(stall);
      yield chunk;
      stall = setTimeout(giveUp, STALL_MS);
    }
  } catch {
    // A destroyed stream no longer yields what it had buffered, though it can still be read.
    for (let chunk = request.read(); chunk !== null; chunk = request.read()) yield chunk;
  } finally {
    clearTimeout(stall);
  }
}

export class Receiver {
  readonly #messenger: Messenger;
  readonly #blobs: Blobs;
  readonly #receptions = new Map<string, Reception>();

  constructor(messenger: Messenger, blobs: Blobs) {
    this.#messenger = messenger;
    this.#blobs = blobs;
  }

  /** A client that comes back has given up its last request, though this end may not have noticed. */
  async interrupt(id: string): Promise<void> {
    const reception = this.#receptions.get(id);
    if (!reception) return;
    if (!reception.request.complete) reception.request.destroy();
    await reception.ended;
  }

  async close(): Promise<void> {
    await Promise.all(Array.from(this.#receptions.keys(), (id) => this.interrupt(id)));
  }

  /** Appends the request's body, and returns the file as it then stands. */
  async receive(file: StoredFile, request: IncomingMessage): Promise<StoredFile> {
    const { id, owner } = file;
    if (Number(request.headers["content-length"]) > file.size - file.received) throw pastTheEnd(file);
    if (this.#receptions.has(id)) throw new TidewireError("conflict", OVERTAKEN);
    const own = [...this.#receptions.values()].filter((reception) => reception.owner === owner);
    if (own.length >= MAX_RECEIVING_PER_USER || this.#receptions.size >= MAX_RECEIVING) {
      throw new TidewireError("unavailable", "Too many uploads are under way. Try again shortly.");
    }
    const result = this.#drain(file, request).finally(() => this.#receptions.delete(id));
    this.#receptions.set(id, { owner, request, ended: result.catch(() => {}) });
    return result;
  }

  async #drain(initial: StoredFile, request: IncomingMessage): Promise<StoredFile> {
    let file = initial;
    const part = Buffer.allocUnsafe(Math.min(PART_BYTES, file.size - file.received));
    let filled = 0;
    const began = performance.now();
    const flush = async () => {
      file = await this.#store(
        file,
        part.subarray(0, filled),
        initial.milliseconds + Math.ceil(performance.now() - began),
      );
      filled = 0;
    };

    for await (const chunk of chunksOf(request)) {
      if (file.received + filled + chunk.length > file.size) throw pastTheEnd(file);
      for (let from = 0; from < chunk.length; ) {
        if (filled === part.length) await flush();
        const copied = chunk.copy(part, filled, from);
        from += copied;
        filled += copied;
      }
    }
    if (filled > 0) await flush();
    return file;
  }

  async #store(before: StoredFile, bytes: Buffer, milliseconds: number): Promise<StoredFile> {
    const { database } = this.#messenger;
    const { id, name, owner, room, size } = before;
    if (before.parts >= MAX_PARTS)
      throw new TidewireError("too_large", `An upload can have ${MAX_PARTS} chunks. Send larger ones.`);
    const blob = newId();
    await database.rows(
      sql`INSERT INTO messenger_parts (blob_name, file_id, size, created_at) VALUES (${blob}, ${id}, ${bytes.length}, ${Date.now()})`,
    );
    await this.#blobs.put(blob, bytes);

    const after = {
      ...before,
      received: before.received + bytes.length,
      parts: before.parts + 1,
      touchedAt: Date.now(),
    };
    const advance = sql`UPDATE messenger_files
      SET received = ${after.received}, parts = ${after.parts}, milliseconds = ${milliseconds}, touched_at = ${after.touchedAt}
      WHERE id = ${id} AND received = ${before.received} AND removed = 0 RETURNING id`;
    const place = sql`UPDATE messenger_parts SET first_byte = ${before.received} WHERE blob_name = ${blob} RETURNING size`;
    await database.commit(
      {
        statements: [
          stillWriter(room, owner),
          guard(advance, "conflict", OVERTAKEN),
          guard(place, "conflict", OVERTAKEN),
        ],
      },
      after.received < size
        ? {}
        : transferred({ direction: "upload", file: id, name, user: owner, bytes: size, milliseconds }),
    );
    return after;
  }
}

const OVERTAKEN = "Another request has changed this upload. Ask for its offset with HEAD, and go on from there.";

const pastTheEnd = ({ size }: StoredFile) =>
  new TidewireError("too_large", `That goes past the ${size} bytes that Upload-Length announced.`);
