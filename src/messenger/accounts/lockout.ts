// Checks passwords, and counts the failures. A name that nobody has is treated just like a real one.
import type { ServerResponse } from "node:http";
import { TidewireError } from "../../wire/errors.js";
import { audit } from "../audit.js";
import type { Messenger } from "../messenger.js";
import { sql } from "../sql.js";
import { verifyPassword } from "./passwords.js";

/**
 * Failures count for each address, so that a stranger cannot lock someone out with a few guesses.
 * Guesses from many addresses get this many times the attempts between them.
 */
const ANYWHERE_FACTOR = 10;
const ANYWHERE = "*";

export interface Account {
  readonly password: string | null;
  readonly mustChange: number;
  readonly disabled: number;
}

interface Attempt {
  readonly user: string;
  readonly password: string;
  readonly address: string;
  /** Whether the caller already has a good token, which a 401 would tell them to throw away. */
  readonly signedIn?: boolean;
}

export const WRONG_PASSWORD = "The user or the password is wrong. Check both, and try again.";

/** The account, if the password is its own. Attempts on one name take turns, so a burst gets no more guesses. */
export function checkPassword(messenger: Messenger, attempt: Attempt, response: ServerResponse): Promise<Account> {
  const { database, turns } = messenger;
  const { user, password, address } = attempt;
  return turns.take(`password ${user}`, async () => {
    await refuseIfLocked(messenger, attempt, response);
    const account = await database.row<Account>(
      sql`SELECT password, must_change AS "mustChange", disabled FROM messenger_users WHERE id = ${user}`,
    );
    const matches = await verifyPassword(password, account?.password);
    if (account && matches && !account.disabled) {
      await database.rows(sql`DELETE FROM messenger_failures WHERE user_id = ${user} AND address = ${address}`);
      return account;
    }
    await countFailure(messenger, attempt, matches ? "disabled" : account ? "wrong password" : "unknown user");
    throw new TidewireError(attempt.signedIn ? "forbidden" : "unauthorized", WRONG_PASSWORD);
  });
}

async function lockedUntil({ database, config }: Messenger, { user, address }: Attempt): Promise<number | undefined> {
  const { attempts } = config.lockout;
  const lock = await database.row<{ until: number }>(sql`
    SELECT expires_at AS until FROM messenger_failures WHERE user_id = ${user} AND expires_at > ${Date.now()} AND (
      (address = ${address} AND failures >= ${attempts}) OR (address = ${ANYWHERE} AND failures >= ${attempts * ANYWHERE_FACTOR}))
    ORDER BY expires_at DESC`);
  return lock?.until;
}

async function refuseIfLocked(messenger: Messenger, attempt: Attempt, response: ServerResponse): Promise<void> {
  const until = await lockedUntil(messenger, attempt);
  if (until === undefined) return;
  response.setHeader("retry-after", Math.max(1, Math.ceil((until - Date.now()) / 1000)));
  throw new TidewireError("rate_limited", "Too many sign-ins have failed. Wait a few minutes, and try again.");
}

async function countFailure(messenger: Messenger, attempt: Attempt, reason: string): Promise<void> {
  const { database, config } = messenger;
  const now = Date.now();
  const statements = [attempt.address, ANYWHERE].map(
    (address) => sql`INSERT INTO messenger_failures AS known (user_id, address, failures, expires_at)
      VALUES (${attempt.user}, ${address}, 1, ${now + config.lockout.duration})
      ON CONFLICT (user_id, address) DO UPDATE SET expires_at = excluded.expires_at,
        failures = CASE WHEN known.expires_at > ${now} THEN known.failures + 1 ELSE 1 END`,
  );
  await database.commit({ statements }, audit(attempt, "login.failed", undefined, { reason }));
  const until = await lockedUntil(messenger, attempt);
  if (until !== undefined) await database.commit(audit(attempt, "login.locked", undefined, { until }));
}
