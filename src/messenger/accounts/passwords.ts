import { randomBytes, scrypt, timingSafeEqual } from "node:crypto";
import pLimit from "p-limit";
import { z } from "zod";
import { TidewireError } from "../../wire/errors.js";

/** Each hash records its own cost, so this can rise without breaking old passwords. */
const COST = { N: 2 ** 15, r: 8, p: 3 };
const KEY_BYTES = 32;
const MAX_WAITING = 256;
const MAX_LENGTH = 1024;

/** Half of Node's thread pool, which token checks and file reads need too. */
const hashing = pLimit(2);

export const offeredPassword = z.string().max(MAX_LENGTH);
export const newPassword = offeredPassword.min(8, "A password needs at least 8 characters.");

function derive(password: string, salt: string, cost: typeof COST): Promise<Buffer> {
  if (hashing.pendingCount >= MAX_WAITING) {
    throw new TidewireError("unavailable", "Too many passwords are waiting to be checked. Try again shortly.");
  }
  const options = { ...cost, maxmem: 256 * cost.N * cost.r };
  return hashing(
    () =>
      new Promise<Buffer>((resolve, reject) => {
        // Keyboards differ in how they compose an accent.
        scrypt(password.normalize("NFKC"), salt, KEY_BYTES, options, (error, key) =>
          error ? reject(error) : resolve(key),
        );
      }),
  );
}

export async function hashPassword(password: string): Promise<string> {
  const salt = randomBytes(16).toString("base64url");
  const key = await derive(password, salt, COST);
  return ["scrypt", COST.N, COST.r, COST.p, salt, key.toString("base64url")].join("$");
}

/** With no hash it does the same work, so the time does not tell whether a user exists. */
export async function verifyPassword(password: string, hash: string | null | undefined): Promise<boolean> {
  const [, N = COST.N, r = COST.r, p = COST.p, salt = "", key] = hash?.split("$") ?? [];
  const derived = await derive(password, salt, { N: Number(N), r: Number(r), p: Number(p) });
  return key !== undefined && timingSafeEqual(derived, Buffer.from(key, "base64url"));
}
