import { z } from "zod";
import { channelOrPattern, count, duration, text, url } from "../config/values.js";
import { isReserved } from "../wire/names.js";
import { USER_SLOT } from "../wire/rules.js";

const audience = z.enum(["anyone", "users", "granted"]).default("granted");

const match = channelOrPattern
  .refine((name) => !isReserved(name), "cannot start with @: those channels belong to the server")
  .refine((name) => name.split(USER_SLOT).length <= 2, `can hold ${USER_SLOT} only once`)
  .refine(
    (name) => !name.endsWith(`${USER_SLOT}*`),
    `needs a separator between ${USER_SLOT} and *, as in ${USER_SLOT}.*`,
  );

const history = z.strictObject({
  maxAge: duration.prefault("24h"),
  /** 0 means no limit. */
  maxMessages: count.default(0),
});

export const ruleSchema = z.strictObject({
  match,
  subscribe: audience,
  publish: audience,
  presence: z.boolean().default(false),
  history: z
    .union([z.boolean(), history], { error: "must be false, or an object with maxAge and maxMessages" })
    .transform((value) => (value === true ? history.parse({}) : value))
    .prefault(true),
});

export type Rule = z.output<typeof ruleSchema>;

export const jwtSchema = z.strictObject({ jwksUrl: url("https", "http"), issuer: text, audience: text });

export type JwtConfig = z.output<typeof jwtSchema>;
