import type { Messenger } from "../messenger.js";
import { sql } from "../sql.js";
import { type Blobs, openBlobs } from "./blobs.js";
import { serveDownloads } from "./downloads.js";
import { Receiver } from "./receiver.js";
import { serveUploads } from "./uploads.js";

const BLOBS_PER_STEP = 100;

export interface Files {
  readonly messenger: Messenger;
  readonly blobs: Blobs;
  readonly receiver: Receiver;
}

export async function serveFiles(messenger: Messenger): Promise<Files> {
  const { config, logger } = messenger.core;
  const settings = messenger.config.files;
  if (config.store && settings.enabled && !settings.folder && !settings.s3) {
    logger.warn(
      "Uploads go to this node's data folder. With several machines, set messenger.files.folder or messenger.files.s3",
    );
  }
  const blobs = await openBlobs(settings, config.data);
  const files = { messenger, blobs, receiver: new Receiver(messenger, blobs) };
  serveUploads(files);
  serveDownloads(files);
  return files;
}

/** Removes abandoned uploads, deleted files and parts that were never placed. Rows go last, so a failure leaks nothing. */
export async function sweepFiles(
  { messenger: { database, config }, blobs }: Files,
  signal: AbortSignal,
): Promise<void> {
  const cutoff = Date.now() - config.files.abandonAfter;
  await database.rows(
    sql`UPDATE messenger_files SET removed = 1 WHERE received < size AND removed = 0 AND touched_at < ${cutoff}`,
  );
  const removed = sql`SELECT id FROM messenger_files WHERE removed = 1`;
  await database.rows(sql`DELETE FROM messenger_attachments WHERE file_id IN (${removed})`);

  for (let more = true; more && !signal.aborted; ) {
    const page = await database.page<{ name: string }>(
      sql`SELECT blob_name AS name FROM messenger_parts WHERE file_id IN (${removed}) OR (first_byte IS NULL AND created_at < ${cutoff})`,
      BLOBS_PER_STEP,
    );
    await Promise.all(page.rows.map(({ name }) => blobs.remove(name)));
    const statements = page.rows.map(({ name }) => sql`DELETE FROM messenger_parts WHERE blob_name = ${name}`);
    if (statements.length > 0) await database.commit({ statements });
    more = page.more;
  }
  await database.rows(sql`DELETE FROM messenger_files
    WHERE removed = 1 AND NOT EXISTS (SELECT 1 FROM messenger_parts WHERE file_id = messenger_files.id)`);
}
