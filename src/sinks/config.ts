import { z } from "zod";
import { channelOrPattern, count, delay, text, url } from "../config/values.js";

const shared = {
  url: url("https", "http"),
  /** Identifies its stored cursor, so that the URL can change. Also its label in metrics. */
  name: z
    .string()
    .regex(/^[\w.-]{1,64}$/, "must be 1 to 64 letters, digits, dots, hyphens or underscores")
    .optional(),
  channels: z.array(channelOrPattern).min(1, "cannot be empty").default(["*"]),
  timeout: delay.refine((milliseconds) => milliseconds > 0, "cannot be 0").prefault("15s"),
  /** The most events in one request. */
  batch: count.pipe(z.number().min(1, "must be 1 or more").max(1000, "must be 1000 at most")).default(100),
};

const EVENTS = ["message", "join", "leave", "occupied", "vacated"] as const;

const standard = z.strictObject({
  ...shared,
  format: z.literal("standard").default("standard"),
  secret: z.string().regex(/^(whsec_)?(?=.{2})(?:[A-Za-z0-9+/]{4})*(?:[A-Za-z0-9+/]{2}(==)?|[A-Za-z0-9+/]{3}=?)?$/, {
    error: 'must be "whsec_" and then base64, such as `openssl rand -base64 32` prints',
  }),
  events: z.array(z.enum(EVENTS)).min(1, "cannot be empty").default(["message", "join", "leave"]),
});

const pusher = z.strictObject({
  ...shared,
  format: z.literal("pusher"),
  /** Both default to those of `protocols.pusher`. */
  key: z
    .string()
    .regex(/^[!-~]+$/, "must be ASCII with no spaces")
    .optional(),
  secret: text.optional(),
  events: z
    .array(z.enum([...EVENTS, "cache_miss"]))
    .min(1, "cannot be empty")
    .default([...EVENTS, "cache_miss"]),
});

export const webhookSchema = z.discriminatedUnion("format", [standard, pusher], {
  error: 'must be an object whose "format" is "standard" (the default) or "pusher"',
});

export type WebhookConfig = z.output<typeof webhookSchema>;
