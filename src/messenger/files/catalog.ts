// What is known about files, and who may have them.
import type { Attachment } from "../../client/messenger/types.js";
import type { PlacedValue, Statement } from "../../log/store.js";
import { TidewireError } from "../../wire/errors.js";
import type { Messenger } from "../messenger.js";
import { sql } from "../sql.js";

export interface StoredFile extends Attachment {
  readonly room: string;
  readonly owner: string;
  readonly received: number;
  readonly parts: number;
  /** Spent receiving it, over all its requests. */
  readonly milliseconds: number;
  readonly touchedAt: number;
}

export async function needFile({ database }: Messenger, id: string): Promise<StoredFile> {
  const file = await database.row<StoredFile>(
    sql`SELECT id, room_id AS room, owner, name, type, size, received, parts, milliseconds, touched_at AS "touchedAt"
      FROM messenger_files WHERE id = ${id} AND removed = 0`,
  );
  if (!file) throw new TidewireError("not_found", "There is no such file. It may have been deleted, or abandoned.");
  return file;
}

function checkComplete({ name, received, size }: StoredFile): void {
  if (received === size) return;
  throw new TidewireError(
    "conflict",
    `Only ${received} of the ${size} bytes of ${JSON.stringify(name)} are here. Finish its upload.`,
  );
}

/** A file is open to the rooms whose messages hold it; before it is sent, to the room that it was uploaded to. */
export async function readable(messenger: Messenger, user: string | undefined, id: string): Promise<StoredFile> {
  const file = await needFile(messenger, id);
  if (user !== undefined) {
    const holders = await messenger.database.rows<{ room: string }>(
      sql`SELECT DISTINCT room_id AS room FROM messenger_attachments WHERE file_id = ${id}`,
    );
    const { rooms } = messenger.directory.person(user);
    if (!(holders.length > 0 ? holders : [file]).some(({ room }) => rooms.has(room))) {
      throw new TidewireError("forbidden", "This file is only for the members of its room.");
    }
  }
  checkComplete(file);
  return file;
}

export function sendable(
  messenger: Messenger,
  user: string,
  room: string,
  ids: readonly string[],
): Promise<Attachment[]> {
  const check = async (id: string): Promise<Attachment> => {
    const { room: home, name, type, size } = await readable(messenger, user, id);
    if (home !== room)
      throw new TidewireError("forbidden", "That file was uploaded to another room. Forward its message instead.");
    return { id, name, type, size };
  };
  return Promise.all([...new Set(ids)].map(check));
}

export const attach = (file: string, room: string, offset: PlacedValue): Statement =>
  sql`INSERT INTO messenger_attachments (room_id, message_offset, file_id) VALUES (${room}, ${offset}, ${file}) ON CONFLICT DO NOTHING`;

/** Takes the files off a range of messages. Those that no other message holds are marked, and the janitor removes them. */
export function detach(room: string, first: number, last: number): Statement[] {
  const inRange = sql`room_id = ${room} AND message_offset BETWEEN ${first} AND ${last}`;
  return [
    sql`UPDATE messenger_files SET removed = 1 WHERE id IN (SELECT file_id FROM messenger_attachments WHERE ${inRange})
      AND NOT EXISTS (SELECT 1 FROM messenger_attachments WHERE file_id = messenger_files.id AND NOT (${inRange}))`,
    sql`DELETE FROM messenger_attachments WHERE ${inRange}`,
  ];
}
