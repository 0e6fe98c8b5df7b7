// Commits messages, with their rows and unread counts. That takes the same few statements for one message as for a
// thousand, so those that a user sends to a room while their last commit is under way go together in the next.
import type { Attachment } from "../../client/messenger/types.js";
import type { Draft, Placement, Statement } from "../../log/store.js";
import { TidewireError } from "../../wire/errors.js";
import { MAX_MESSAGES, MAX_REQUEST_BYTES } from "../../wire/protocol.js";
import type { Database } from "../database.js";
import { attach } from "../files/catalog.js";
import { list, placed, sql } from "../sql.js";
import { stillWriter } from "./rights.js";

/** On this node, for all rooms together. */
const MAX_WAITING_BYTES = 128 * 1024 * 1024;
/** Charged for each message, so that tiny ones fill the queue too. */
const MESSAGE_OVERHEAD = 512;

export interface Composed {
  readonly draft: Draft;
  readonly files: readonly Attachment[];
}

interface Job {
  readonly messages: readonly Composed[];
  readonly bytes: number;
  resolve(placements: Placement[]): void;
  reject(error: unknown): void;
}

/** Counts from the table, not from the batch, in which some may be repeats that were counted before. */
function indexAndCount(room: string, user: string, count: number): Statement[] {
  const rows = Array.from(
    { length: count },
    (_, draft) =>
      sql`(${room}, ${placed(draft, "offset")}, ${placed(draft, "position")}, ${user}, ${placed(draft, "time")})`,
  );
  // The first bound changes no result. Without it, PostgreSQL expects a third of the table, and scans it all.
  const fresh = sql`FROM messenger_messages WHERE room_id = ${room} AND message_offset >= ${placed(0, "offset")}
    AND message_offset > (SELECT last_offset FROM messenger_rooms WHERE id = ${room})`;
  return [
    sql`INSERT INTO messenger_messages (room_id, message_offset, log_position, author, sent_at)
      VALUES ${list(rows)} ON CONFLICT DO NOTHING`,
    sql`UPDATE messenger_members SET unread = unread + (SELECT COUNT(*) ${fresh})
      WHERE room_id = ${room} AND user_id <> ${user}`,
    sql`UPDATE messenger_rooms SET (last_offset, active_at) = (
      SELECT message_offset, sent_at FROM messenger_messages WHERE room_id = ${room} ORDER BY message_offset DESC LIMIT 1
    ) WHERE id = ${room}`,
  ];
}

/** At least one job, and no more than a request could hold. */
function takeBatch(queue: Job[]): Job[] {
  let [count, bytes] = [0, 0];
  const tooMany = queue.findIndex((job, index) => {
    count += job.messages.length;
    bytes += job.bytes;
    return index > 0 && (count > MAX_MESSAGES || bytes > MAX_REQUEST_BYTES);
  });
  return queue.splice(0, tooMany < 0 ? queue.length : tooMany);
}

export class Writer {
  readonly #database: Database;
  readonly #queues = new Map<string, Job[]>();
  #waitingBytes = 0;

  constructor(database: Database) {
    this.#database = database;
  }

  /** All or none, in the order of these calls. */
  write(room: string, user: string, messages: readonly Composed[]): Promise<Placement[]> {
    if (this.#waitingBytes >= MAX_WAITING_BYTES) {
      throw new TidewireError("unavailable", "Too many messages are waiting for the disk. Try again shortly.");
    }
    const bytes = messages.reduce((sum, { draft }) => sum + draft.data.length + MESSAGE_OVERHEAD, 0);
    this.#waitingBytes += bytes;
    return new Promise((resolve, reject) => {
      const job = { messages, bytes, resolve, reject };
      const queue = this.#queues.get(`${room} ${user}`);
      if (queue) queue.push(job);
      else void this.#drain(room, user, [job]);
    });
  }

  async #drain(room: string, user: string, queue: Job[]): Promise<void> {
    this.#queues.set(`${room} ${user}`, queue);
    while (queue.length > 0) {
      const jobs = takeBatch(queue);
      try {
        const placements = [
          ...(await this.#commit(
            room,
            user,
            jobs.flatMap((job) => job.messages),
          )),
        ];
        for (const { messages, resolve } of jobs) resolve(placements.splice(0, messages.length));
      } catch (error) {
        // Those behind it would overtake its retry.
        for (const job of queue.splice(0)) jobs.push(job);
        for (const { reject } of jobs) reject(error);
      }
      for (const { bytes } of jobs) this.#waitingBytes -= bytes;
    }
    this.#queues.delete(`${room} ${user}`);
  }

  #commit(room: string, user: string, messages: readonly Composed[]): Promise<readonly Placement[]> {
    return this.#database.commit({
      drafts: messages.map(({ draft }) => draft),
      statements: [
        stillWriter(room, user),
        ...indexAndCount(room, user, messages.length),
        ...messages.flatMap(({ files }, draft) => files.map(({ id }) => attach(id, room, placed(draft, "offset")))),
      ],
    });
  }
}
