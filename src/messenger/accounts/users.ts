import { z } from "zod";
import type { User } from "../../client/messenger/types.js";
import { TidewireError } from "../../wire/errors.js";
import { audit } from "../audit.js";
import { toUsers } from "../channels.js";
import type { Change } from "../database.js";
import type { Actor, Messenger } from "../messenger.js";
import * as shapes from "../shapes.js";
import { given, guard, sql } from "../sql.js";
import { signOutEverywhere } from "./devices.js";
import { hashPassword, newPassword } from "./passwords.js";

const profile = z.strictObject({ name: shapes.displayName, about: shapes.prose, avatar: shapes.avatar }).partial();

const temporary = z.boolean().describe("The password must be replaced at the next sign-in.");

const newUser = z.object({
  id: shapes.userId,
  name: shapes.displayName.optional(),
  password: newPassword,
  admin: z.boolean().default(false),
  temporary: temporary.default(false),
});

const userChange = profile
  .extend({ admin: z.boolean(), disabled: z.boolean(), password: newPassword, temporary })
  .partial();

const selectUsers = sql`SELECT id, name, about, avatar, admin, disabled, created_at AS "createdAt" FROM messenger_users`;

const toUser = (row: User): User => ({ ...row, admin: Boolean(row.admin), disabled: Boolean(row.disabled) });

export const unknownUser = (id: string) =>
  new TidewireError("not_found", `There is no user ${JSON.stringify(id)}. GET /v1/users lists them.`);

const unlock = (user: string): Change => ({
  statements: [sql`DELETE FROM messenger_failures WHERE user_id = ${user}`],
});

async function readUser({ database }: Messenger, id: string): Promise<User> {
  const row = await database.row<User>(sql`${selectUsers} WHERE id = ${id}`);
  if (!row) throw unknownUser(id);
  return toUser(row);
}

/** One who so far came only with an application's token is given the account, and keeps their rooms. */
async function createUser(messenger: Messenger, actor: Actor, user: z.output<typeof newUser>): Promise<User> {
  const { id, name = id, admin, temporary } = user;
  const hash = await hashPassword(user.password);
  const insert = sql`INSERT INTO messenger_users AS known (id, name, password, must_change, admin, created_at)
    VALUES (${id}, ${name}, ${hash}, ${temporary}, ${admin}, ${Date.now()})
    ON CONFLICT (id) DO UPDATE SET name = excluded.name, password = excluded.password,
      must_change = excluded.must_change, admin = excluded.admin WHERE known.password IS NULL
    RETURNING id`;
  const taken = `There is already a user ${JSON.stringify(id)}. Choose another id.`;
  await messenger.database.commit(
    { statements: [guard(insert, "conflict", taken)], facts: [{ is: "user", user: id, admin }] },
    audit(actor, "user.created", id, { admin, temporary }),
  );
  return readUser(messenger, id);
}

async function changeUser(messenger: Messenger, id: string, change: z.output<typeof userChange>, record: Change = {}) {
  const { database, directory, turns } = messenger;
  if (!directory.person(id).registered) throw unknownUser(id);
  const { name, about, avatar, admin, disabled, password } = change;
  const hash = password === undefined ? undefined : await hashPassword(password);
  const mustChange = change.temporary ?? (hash === undefined ? undefined : false);
  const update = sql`UPDATE messenger_users SET name = COALESCE(${name}, name), about = COALESCE(${about}, about),
    admin = COALESCE(${admin}, admin), disabled = COALESCE(${disabled}, disabled),
    password = COALESCE(${hash}, password), must_change = COALESCE(${mustChange}, must_change)
    ${given(avatar, sql`, avatar = ${avatar}`)} WHERE id = ${id}`;
  await turns.take(`devices ${id}`, () =>
    database.commit(
      {
        statements: [update],
        drafts: toUsers(directory.circleOf(id), "profile", { user: id }),
        facts: [{ is: "user", user: id, admin, disabled }],
      },
      hash || disabled ? signOutEverywhere(messenger, id) : {},
      hash ? unlock(id) : {},
      record,
    ),
  );
  return readUser(messenger, id);
}

export function serveUsers(messenger: Messenger): void {
  const { database } = messenger;
  const params = shapes.byId;
  const reply = shapes.user;

  messenger.route(
    { method: "POST", path: "/v1/users", summary: "Create a user", auth: "admin", body: newUser, reply, status: 201 },
    ({ body }, actor) => createUser(messenger, actor, body),
  );

  messenger.route(
    {
      method: "GET",
      path: "/v1/users",
      summary: "List users, by id",
      auth: "caller",
      query: z.object({ search: shapes.anyId.optional(), after: shapes.anyId.optional(), limit: shapes.pageSize }),
      reply: z.object({ users: z.array(reply), more: z.boolean() }),
    },
    async ({ query: { search, after, limit } }) => {
      const holds = sql`LIKE LOWER(${`%${search?.replace(/[!%_]/g, "!$&")}%`}) ESCAPE '!'`;
      const { rows, more } = await database.page<User>(
        sql`${selectUsers} WHERE 1 = 1 ${given(after, sql`AND id > ${after}`)}
          ${given(search, sql`AND (LOWER(id) ${holds} OR LOWER(name) ${holds})`)} ORDER BY id`,
        limit,
      );
      return { users: rows.map(toUser), more };
    },
  );

  messenger.route(
    { method: "GET", path: "/v1/users/{id}", summary: "Read a user's profile", auth: "caller", params, reply },
    (call) => readUser(messenger, call.params.id),
  );

  messenger.route(
    {
      method: "PATCH",
      path: "/v1/users/{id}",
      summary: "Change, disable or enable a user",
      description: "Disabling them, or setting their password, signs out all their devices.",
      auth: "admin",
      params,
      body: userChange,
      reply,
    },
    ({ params: { id }, body }, actor) => {
      const details = { fields: Object.keys(body), admin: body.admin, disabled: body.disabled };
      return changeUser(
        messenger,
        id,
        body,
        audit(actor, body.disabled ? "user.disabled" : "user.changed", id, details),
      );
    },
  );

  messenger.route(
    {
      method: "DELETE",
      path: "/v1/users/{id}/lockout",
      summary: "End a lockout",
      auth: "admin",
      params,
      reply: shapes.done,
    },
    async ({ params: { id } }, actor) => {
      await database.commit(unlock(id), audit(actor, "user.unlocked", id));
      return {};
    },
  );

  messenger.route(
    { method: "GET", path: "/v1/me", summary: "Read your profile", auth: "user", reply },
    async (_, actor) => ({
      ...(await readUser(messenger, actor.user)),
      admin: actor.admin,
    }),
  );

  messenger.route(
    { method: "PATCH", path: "/v1/me", summary: "Change your profile", auth: "user", body: profile, reply },
    async ({ body }, { user, admin }) => ({ ...(await changeUser(messenger, user, body)), admin }),
  );
}
