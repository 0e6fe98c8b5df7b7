import { z } from "zod";
import type { Contact } from "../../client/messenger/types.js";
import type { Statement } from "../../log/store.js";
import { TidewireError } from "../../wire/errors.js";
import { toUsers } from "../channels.js";
import type { Messenger } from "../messenger.js";
import { done, line, userId } from "../shapes.js";
import { given, guard, sql } from "../sql.js";
import { unknownUser } from "./users.js";

const MAX_CONTACTS = 5000;

const settings = z.strictObject({ alias: line(200), muted: z.boolean(), blocked: z.boolean() });
const contact = settings.extend({ user: z.string() }) satisfies z.ZodType<Contact>;

export function serveContacts(messenger: Messenger): void {
  const { database, directory } = messenger;
  const path = "/v1/contacts/{user}";
  const params = z.object({ user: userId });

  async function contactsOf(user: string, only?: string): Promise<Contact[]> {
    const rows = await database.rows<Contact>(sql`SELECT contact_id AS "user", alias, muted, blocked
      FROM messenger_contacts WHERE user_id = ${user} ${given(only, sql`AND contact_id = ${only}`)} ORDER BY contact_id`);
    return rows.map((row) => ({ ...row, muted: Boolean(row.muted), blocked: Boolean(row.blocked) }));
  }

  function save(user: string, other: string, statements: Statement[], muted?: boolean, blocked?: boolean) {
    return database.commit({
      statements,
      drafts: toUsers([user], "contact", { user: other }),
      facts: [{ is: "contact", user, contact: other, muted, blocked }],
    });
  }

  messenger.route(
    {
      method: "GET",
      path: "/v1/contacts",
      summary: "List your contacts",
      auth: "user",
      reply: z.object({ contacts: z.array(contact) }),
    },
    async (_, { user }) => ({ contacts: await contactsOf(user) }),
  );

  messenger.route(
    {
      method: "PUT",
      path,
      summary: "Add, rename, mute or block a contact",
      auth: "user",
      params,
      body: settings.partial(),
      reply: contact,
    },
    async ({ params: { user: other }, body: { alias, muted, blocked } }, { user }) => {
      if (other === user) throw new TidewireError("bad_request", "You cannot be your own contact.");
      const { registered, rooms } = directory.person(other);
      if (!registered && rooms.size === 0) throw unknownUser(other);
      const fits = sql`SELECT 1 WHERE (SELECT COUNT(*) FROM messenger_contacts WHERE user_id = ${user}) <= ${MAX_CONTACTS}`;
      const statements = [
        sql`INSERT INTO messenger_contacts (user_id, contact_id) VALUES (${user}, ${other}) ON CONFLICT DO NOTHING`,
        sql`UPDATE messenger_contacts SET alias = COALESCE(${alias}, alias), muted = COALESCE(${muted}, muted),
          blocked = COALESCE(${blocked}, blocked) WHERE user_id = ${user} AND contact_id = ${other}`,
        guard(fits, "conflict", `A user can have ${MAX_CONTACTS} contacts. Remove some first.`),
      ];
      await save(user, other, statements, muted, blocked);
      return (await contactsOf(user, other))[0] ?? {};
    },
  );

  messenger.route(
    {
      method: "DELETE",
      path,
      summary: "Remove a contact, which unmutes and unblocks them",
      auth: "user",
      params,
      reply: done,
    },
    async ({ params: { user: other } }, { user }) => {
      const remove = sql`DELETE FROM messenger_contacts WHERE user_id = ${user} AND contact_id = ${other}`;
      await save(user, other, [remove], false, false);
      return {};
    },
  );
}
