// Clears away what has run out. Every step is safe to repeat, so it needs no guard against a lease that has passed on.
import { firstIdAt } from "./audit.js";
import { detach } from "./files/catalog.js";
import { type Files, sweepFiles } from "./files/index.js";
import type { Messenger } from "./messenger.js";
import { sql } from "./sql.js";

const LONGEST_PAUSE_MS = 60_000;
const SHORTEST_PAUSE_MS = 200;
/** Allows for nodes whose clocks disagree about when a token expires. */
const CLOCK_SLACK_MS = 3_600_000;

export function sweepInterval({ config }: Messenger): number {
  return Math.max(SHORTEST_PAUSE_MS, Math.min(LONGEST_PAUSE_MS, config.files.abandonAfter / 4, config.history / 4));
}

/** The log drops old messages by itself. This takes them out of unread counts, and lets go of their files. */
async function forgetMessages({ database }: Messenger, cutoff: number): Promise<void> {
  const rooms = await database.rows<{ room: string }>(sql`SELECT id AS room FROM messenger_rooms r WHERE
    (SELECT sent_at FROM messenger_messages WHERE room_id = r.id ORDER BY message_offset LIMIT 1) <= ${cutoff}`);
  for (const { room } of rooms) {
    // Found from the first message that stays, so that the cost follows what has expired and not what is kept.
    const { through = 0 } =
      (await database.row<{ through: number }>(sql`SELECT COALESCE(
        (SELECT message_offset - 1 FROM messenger_messages WHERE room_id = ${room} AND sent_at > ${cutoff} ORDER BY message_offset LIMIT 1),
        last_offset) AS through FROM messenger_rooms WHERE id = ${room}`)) ?? {};
    const expired = sql`FROM messenger_messages WHERE room_id = ${room} AND message_offset <= ${through}`;
    await database.commit({
      statements: [
        sql`UPDATE messenger_members SET unread = unread - (SELECT COUNT(*) ${expired} AND deleted = 0
          AND message_offset > messenger_members.read_offset AND author <> messenger_members.user_id) WHERE room_id = ${room}`,
        sql`DELETE ${expired}`,
        ...detach(room, 0, through),
      ],
    });
  }
}

async function forgetDevices({ database, config }: Messenger, now: number): Promise<void> {
  const cutoff = now - config.files.linkLifetime - CLOCK_SLACK_MS;
  const devices = await database.rows<{ id: string }>(
    sql`DELETE FROM messenger_devices WHERE signed_out = 1 AND token_expires_at < ${cutoff} RETURNING id`,
  );
  if (devices.length > 0) await database.commit({ facts: devices.map(({ id }) => ({ is: "forgotten", device: id })) });
}

export async function sweep(files: Files, signal: AbortSignal): Promise<void> {
  const { messenger } = files;
  const { database, config } = messenger;
  const now = Date.now();
  await database.rows(sql`DELETE FROM messenger_failures WHERE expires_at < ${now}`);
  if (config.auditHistory < now) {
    const oldest = firstIdAt(now - config.auditHistory);
    await database.rows(sql`DELETE FROM messenger_audit WHERE id < ${oldest}`);
    await database.rows(sql`DELETE FROM messenger_transfers WHERE id < ${oldest}`);
  }
  if (config.history < now) await forgetMessages(messenger, now - config.history);
  await forgetDevices(messenger, now);
  await sweepFiles(files, signal);
}
