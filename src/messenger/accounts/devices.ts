import { z } from "zod";
import type { Device } from "../../client/messenger/types.js";
import { TidewireError } from "../../wire/errors.js";
import { audit } from "../audit.js";
import { toUsers } from "../channels.js";
import type { Change } from "../database.js";
import type { Actor, Messenger } from "../messenger.js";
import type { Online } from "../online.js";
import { anyId, byId, displayName, done, line, pageSize } from "../shapes.js";
import { given, guard, list, sql } from "../sql.js";
import { STALE } from "../turns.js";

export const MAX_DEVICES = 100;

export const deviceDetails = z.object({
  name: displayName,
  platform: line(200).optional(),
  version: line(200).optional(),
});

const device = deviceDetails.extend({
  id: z.string(),
  user: z.string(),
  address: z.string(),
  userAgent: z.string(),
  createdAt: z.int(),
  lastSeenAt: z.int(),
  online: z.boolean(),
  push: z.boolean(),
  current: z.boolean(),
});

/** The row stays until the device's last token has expired, as the reason to refuse that. */
export function signOut(user: string, devices: readonly string[]): Change {
  if (devices.length === 0) return {};
  return {
    statements: [sql`UPDATE messenger_devices SET signed_out = 1, push = NULL WHERE id IN (${list(devices)})`],
    drafts: devices.flatMap((id) => toUsers([user], "device", { id, signedIn: false })),
    facts: devices.map((id) => ({ is: "signedOut", user, device: id })),
  };
}

/** Run it in a turn: a device that signs in at the same moment makes it stale. */
export function signOutEverywhere({ directory }: Messenger, user: string, except = ""): Change {
  const devices = [...directory.person(user).devices.keys()].filter((id) => id !== except);
  const { statements = [], ...rest } = signOut(user, devices);
  const noneLeft = sql`SELECT 1 WHERE NOT EXISTS (
    SELECT 1 FROM messenger_devices WHERE user_id = ${user} AND signed_out = 0 AND id <> ${except})`;
  return { ...rest, statements: [...statements, guard(noneLeft, "conflict", STALE)] };
}

type DeviceRow = Omit<Device, "name" | "push"> & { details: string; push: string | null };

export function serveDevices(messenger: Messenger, online: Online): void {
  const { database } = messenger;

  async function listDevices(
    actor: Actor,
    query: { user?: string | undefined; after?: string | undefined; limit: number },
  ) {
    const { user, after, limit } = query;
    const { rows, more } = await database.page<DeviceRow>(
      sql`SELECT id, user_id AS "user", details, address, user_agent AS "userAgent", push,
          created_at AS "createdAt", last_seen_at AS "lastSeenAt"
        FROM messenger_devices WHERE signed_out = 0
        ${given(user, sql`AND user_id = ${user}`)} ${given(after, sql`AND id > ${after}`)} ORDER BY id`,
      limit,
    );
    const connected = (await online.among(rows.map((row) => row.user))).devices;
    const devices = rows.map(({ details, push, ...row }): Device => {
      const isOnline = connected.has(row.id);
      const lastSeenAt = isOnline ? Date.now() : row.lastSeenAt;
      const current = row.id === actor.device;
      return { ...row, ...JSON.parse(details), lastSeenAt, online: isOnline, push: push !== null, current };
    });
    return { devices, more };
  }

  const reply = z.object({ devices: z.array(device), more: z.boolean() });

  messenger.route(
    { method: "GET", path: "/v1/devices", summary: "List your devices", auth: "user", reply },
    (_, actor) => listDevices(actor, { user: actor.user, limit: 2 * MAX_DEVICES }),
  );

  messenger.route(
    {
      method: "GET",
      path: "/v1/messenger/devices",
      summary: "List everyone's devices",
      auth: "admin",
      query: z.object({ user: anyId.optional(), after: anyId.optional(), limit: pageSize }),
      reply,
    },
    ({ query }, actor) => listDevices(actor, query),
  );

  messenger.route(
    {
      method: "DELETE",
      path: "/v1/devices/{id}",
      summary: "Sign a device out",
      description: "Its connections end, and its tokens stop working. An admin may sign out anyone's.",
      auth: "caller",
      params: byId,
      reply: done,
    },
    async ({ params: { id } }, actor) => {
      const found = await database.row<{ user: string }>(
        sql`SELECT user_id AS "user" FROM messenger_devices WHERE id = ${id} AND signed_out = 0`,
      );
      if (!found || (found.user !== actor.user && !actor.admin)) {
        throw new TidewireError("not_found", "You have no such device. GET /v1/devices lists them.");
      }
      await database.commit(signOut(found.user, [id]), audit(actor, "device.signed_out", found.user, { device: id }));
      return {};
    },
  );
}
