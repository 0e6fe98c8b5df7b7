// The records that admins read: who did what, and which files went where.
import { randomBytes } from "node:crypto";
import { z } from "zod";
import type { AuditRecord, Transfer } from "../client/messenger/types.js";
import type { Change } from "./database.js";
import type { Actor, Messenger } from "./messenger.js";
import { anyId, pageSize } from "./shapes.js";
import { given, sql } from "./sql.js";

let lastTick = 0;

/** What every record made from `time` on sorts after. */
export const firstIdAt = (time: number): string => String(time * 1000).padStart(17, "0");

/** Sorts by time, and on one node in the order of these calls. */
function recordId(): string {
  lastTick = Math.max(lastTick + 1, Date.now() * 1000);
  return String(lastTick).padStart(17, "0") + randomBytes(4).toString("hex");
}

/** Commit it with the deed itself, so that neither happens without the other. */
export function audit(by: Pick<Actor, "user" | "address">, action: string, target?: string, details = {}): Change {
  const insert = sql`INSERT INTO messenger_audit (id, time, action, user_id, target, address, details)
    VALUES (${recordId()}, ${Date.now()}, ${action}, ${by.user}, ${target}, ${by.address}, ${JSON.stringify(details)})`;
  return { statements: [insert] };
}

export function transferred(transfer: Omit<Transfer, "id" | "time" | "bytesPerSecond">): Change {
  const { direction, file, name, user, bytes, milliseconds } = transfer;
  const insert = sql`INSERT INTO messenger_transfers (id, time, direction, file_id, name, user_id, bytes, milliseconds)
    VALUES (${recordId()}, ${Date.now()}, ${direction}, ${file}, ${name}, ${user}, ${bytes}, ${Math.ceil(milliseconds)})`;
  return { statements: [insert] };
}

const paging = {
  before: anyId.optional().describe("The id of the last record of the previous page."),
  limit: pageSize,
};
const record = { id: z.string(), time: z.int(), user: z.string().nullable() };

const auditRecord = z.object({
  ...record,
  action: z.string(),
  target: z.string().nullable(),
  address: z.string(),
  details: z.record(z.string(), z.unknown()),
}) satisfies z.ZodType<AuditRecord>;

const transfer = z.object({
  ...record,
  direction: z.enum(["upload", "download"]),
  file: z.string(),
  name: z.string(),
  bytes: z.int(),
  milliseconds: z.int(),
  bytesPerSecond: z.int(),
}) satisfies z.ZodType<Transfer>;

export function serveRecords(messenger: Messenger): void {
  const { core, database } = messenger;

  // Nobody waits for these, since draining a node must work while the store is down.
  core.api.audit = ({ principal: { user }, visit: { address } }, action, target) => {
    database
      .commit(audit({ user, address }, action, target))
      .catch((err) => core.logger.warn({ err, action }, "An admin's action could not be recorded"));
  };

  messenger.route(
    {
      method: "GET",
      path: "/v1/messenger/audit",
      summary: "Read the audit log, newest first",
      auth: "admin",
      query: z.object({ ...paging, user: anyId.optional(), action: anyId.optional() }),
      reply: z.object({ records: z.array(auditRecord), more: z.boolean() }),
    },
    async ({ query: { before, limit, user, action } }) => {
      const { rows, more } = await database.page<Omit<AuditRecord, "details"> & { details: string }>(
        sql`SELECT id, time, action, user_id AS "user", target, address, details FROM messenger_audit WHERE 1 = 1
          ${given(before, sql`AND id < ${before}`)} ${given(action, sql`AND action = ${action}`)}
          ${given(user, sql`AND (user_id = ${user} OR target = ${user})`)} ORDER BY id DESC`,
        limit,
      );
      return { records: rows.map((row) => ({ ...row, details: JSON.parse(row.details) })), more };
    },
  );

  messenger.route(
    {
      method: "GET",
      path: "/v1/messenger/transfers",
      summary: "List uploads and downloads, newest first",
      auth: "admin",
      query: z.object(paging),
      reply: z.object({ transfers: z.array(transfer), more: z.boolean() }),
    },
    async ({ query: { before, limit } }) => {
      const { rows, more } = await database.page<Transfer>(
        sql`SELECT id, time, direction, file_id AS file, name, user_id AS "user", bytes, milliseconds
          FROM messenger_transfers ${given(before, sql`WHERE id < ${before}`)} ORDER BY id DESC`,
        limit,
      );
      const speed = ({ bytes, milliseconds }: Transfer) => Math.round((bytes * 1000) / Math.max(milliseconds, 1));
      return { transfers: rows.map((row) => ({ ...row, bytesPerSecond: speed(row) })), more };
    },
  );

  messenger.route(
    {
      method: "GET",
      path: "/v1/messenger/stats",
      summary: "Count users, devices, rooms and files",
      auth: "admin",
      reply: z.object({ users: z.int(), devices: z.int(), rooms: z.int(), files: z.int(), fileBytes: z.int() }),
    },
    () =>
      database.row<object>(sql`SELECT
        (SELECT COUNT(*) FROM messenger_users) AS users,
        (SELECT COUNT(*) FROM messenger_devices WHERE signed_out = 0) AS devices,
        (SELECT COUNT(*) FROM messenger_rooms) AS rooms,
        COUNT(*) AS files, CAST(COALESCE(SUM(received), 0) AS BIGINT) AS "fileBytes"
        FROM messenger_files WHERE removed = 0`),
  );
}
