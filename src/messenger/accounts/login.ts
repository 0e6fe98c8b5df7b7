import { createHash, createHmac, randomBytes } from "node:crypto";
import { z } from "zod";
import type { Session } from "../../client/messenger/types.js";
import type { Call } from "../../http/api.js";
import { TidewireError } from "../../wire/errors.js";
import { audit } from "../audit.js";
import { toUsers } from "../channels.js";
import { devicePrincipal, loginClaims } from "../claims.js";
import { type Change, newId } from "../database.js";
import type { Messenger } from "../messenger.js";
import { anyId, done } from "../shapes.js";
import { guard, list, sql } from "../sql.js";
import { deviceDetails, MAX_DEVICES, signOut, signOutEverywhere } from "./devices.js";
import { type Account, checkPassword, WRONG_PASSWORD } from "./lockout.js";
import { hashPassword, newPassword, offeredPassword } from "./passwords.js";

const credentials = z.object({
  user: anyId.optional(),
  password: offeredPassword.optional(),
  newPassword: newPassword.optional().describe("Replaces the password. Required if that is temporary."),
  device: deviceDetails.default({ name: "Unnamed device" }),
  refreshToken: anyId.optional().describe("In place of all the above."),
  key: anyId.min(16).optional().describe("Random. With the same key, a renewal whose reply was lost can be repeated."),
});

const session = z.object({
  token: z.string(),
  refreshToken: z.string(),
  expiresIn: z.int(),
  user: z.string(),
  device: z.object({ id: z.string() }),
}) satisfies z.ZodType<Session>;

type LoginCall = Call<unknown, unknown, z.output<typeof credentials>>;

/** A refresh token is random, so a quick hash is enough to keep it from a reader of the table. */
const digest = (refreshToken: string) => createHash("sha256").update(refreshToken).digest("hex");

const SPENT = "This refresh token was already used, or its device was signed out. Sign in again.";

async function newSession(
  { core, config }: Messenger,
  user: string,
  device: string,
  refreshSecret = randomBytes(32),
): Promise<Session> {
  const expiresIn = config.tokenLifetime;
  const token = await core.access.tokens.sign({ user, expires: `${expiresIn}ms` }, loginClaims(core.secrets, device));
  const refreshToken = `${device}.${refreshSecret.toString("base64url")}`;
  return { token, refreshToken, expiresIn, user, device: { id: device } };
}

/** Hashing is slow, and an admin may have reset or disabled the account meanwhile. */
function stillValid(user: string, { password }: Account): Change {
  const unchanged = sql`SELECT 1 FROM messenger_users WHERE id = ${user} AND password = ${password} AND disabled = 0`;
  return { statements: [guard(unchanged, "unauthorized", WRONG_PASSWORD)] };
}

async function replacePassword(user: string, old: string, next: string): Promise<Change> {
  if (next === old) throw new TidewireError("bad_request", "The new password must differ from the old one.");
  const hash = await hashPassword(next);
  return { statements: [sql`UPDATE messenger_users SET password = ${hash}, must_change = 0 WHERE id = ${user}`] };
}

/** Makes room for one more, by signing out those that were seen longest ago. */
async function evictDevices({ database }: Messenger, user: string): Promise<Change> {
  const devices = await database.rows<{ id: string }>(
    sql`SELECT id FROM messenger_devices WHERE user_id = ${user} AND signed_out = 0 ORDER BY last_seen_at DESC`,
  );
  const surplus = devices.slice(MAX_DEVICES - 1).map(({ id }) => id);
  return signOut(user, surplus);
}

async function signIn(messenger: Messenger, { body, visit, response }: LoginCall): Promise<Session> {
  const { user, password, newPassword: next, device: details } = body;
  if (user === undefined || password === undefined) {
    throw new TidewireError("bad_request", 'Send "user" and "password", or else "refreshToken".');
  }
  const by = { user, address: visit.address };
  const account = await checkPassword(messenger, { ...by, password }, response);
  if (account.mustChange && next === undefined) {
    throw new TidewireError("forbidden", 'This password is temporary. Sign in again with "newPassword" to replace it.');
  }
  const replacement = next === undefined ? undefined : await replacePassword(user, password, next);

  const device = newId();
  const started = await newSession(messenger, user, device);
  const userAgent = visit.request.headers["user-agent"]?.slice(0, 256) ?? "";
  const now = Date.now();
  const insert = sql`INSERT INTO messenger_devices
    (id, user_id, details, address, user_agent, refresh_hash, created_at, last_seen_at, token_expires_at)
    VALUES (${device}, ${user}, ${JSON.stringify(details)}, ${by.address}, ${userAgent}, ${digest(started.refreshToken)},
      ${now}, ${now}, ${now + started.expiresIn})`;
  await messenger.turns.take(`devices ${user}`, async () =>
    messenger.database.commit(
      stillValid(user, account),
      ...(replacement
        ? [replacement, signOutEverywhere(messenger, user), audit(by, "password.changed", user)]
        : [await evictDevices(messenger, user)]),
      {
        statements: [insert],
        drafts: toUsers([user], "device", { id: device, signedIn: true }),
        facts: [{ is: "device", user, device, push: false }],
      },
      audit(by, "login", undefined, { device, name: details.name }),
    ),
  );
  return started;
}

/** With a key, the next refresh token follows from the last, so a repeat can be recognised with nothing more stored. */
async function renew(
  messenger: Messenger,
  refreshToken: string,
  key: string | undefined,
  address: string,
): Promise<Session> {
  const { core, database } = messenger;
  const [device = ""] = refreshToken.split(".");
  const found = await database.row<{ user: string; hash: string; createdAt: number }>(
    sql`SELECT user_id AS "user", refresh_hash AS hash, created_at AS "createdAt"
      FROM messenger_devices WHERE id = ${device} AND signed_out = 0`,
  );
  if (!found) throw new TidewireError("unauthorized", SPENT);
  const { user, hash, createdAt } = found;
  const derive = () => createHmac("sha256", core.secrets.secret).update(`refresh\n${refreshToken}\n${key}`).digest();
  const renewed = await newSession(messenger, user, device, key === undefined ? undefined : derive());
  const accepted = [digest(refreshToken), digest(renewed.refreshToken)];
  if (!accepted.includes(hash)) {
    await database.commit(audit({ user, address }, "refresh.failed", undefined, { device }));
    throw new TidewireError("unauthorized", SPENT);
  }
  // Revoking a user covers the devices that they had by then, or each could simply fetch a later token.
  await core.log.store.sync();
  core.access.vet(devicePrincipal(user, device, createdAt));

  const now = Date.now();
  const rotate = sql`UPDATE messenger_devices SET refresh_hash = ${digest(renewed.refreshToken)}, address = ${address},
      last_seen_at = ${now}, token_expires_at = ${now + renewed.expiresIn}
    WHERE id = ${device} AND refresh_hash IN (${list(accepted)}) AND signed_out = 0 RETURNING id`;
  await database.commit({ statements: [guard(rotate, "unauthorized", SPENT)] });
  return renewed;
}

export function serveLogin(messenger: Messenger): void {
  messenger.core.api.route(
    {
      method: "POST",
      path: "/v1/login",
      tag: "Messenger",
      summary: "Sign in, or renew a device's tokens",
      auth: "open",
      body: credentials,
      reply: session,
    },
    (call) => {
      const { refreshToken, key } = call.body;
      if (refreshToken === undefined) return signIn(messenger, call);
      return renew(messenger, refreshToken, key, call.visit.address);
    },
  );

  messenger.route(
    {
      method: "PUT",
      path: "/v1/me/password",
      summary: "Change your password",
      description: "Your other devices are signed out.",
      auth: "user",
      body: z.object({ password: offeredPassword, newPassword }),
      reply: done,
    },
    async ({ body, response }, actor) => {
      const { user, device } = actor;
      const account = await checkPassword(messenger, { ...actor, password: body.password, signedIn: true }, response);
      const replacement = await replacePassword(user, body.password, body.newPassword);
      await messenger.turns.take(`devices ${user}`, () =>
        messenger.database.commit(
          stillValid(user, account),
          replacement,
          signOutEverywhere(messenger, user, device),
          audit(actor, "password.changed", user),
        ),
      );
      return {};
    },
  );
}
