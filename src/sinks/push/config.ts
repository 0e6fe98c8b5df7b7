import { z } from "zod";
import { url } from "../../config/values.js";

export const pushSchema = z.strictObject({
  /** Where a push service can reach whoever runs this server. */
  subject: url("mailto", "https").default("mailto:admin@example.com"),
  /** The VAPID key. By default it is derived from `secret`, so that all nodes have the same. */
  privateKey: z
    .string()
    .regex(/^[\w-]{43}$/, "must be a P-256 private key of 32 bytes, in base64url")
    .optional(),
  /** Also sends to private addresses, and over plain HTTP. */
  allowPrivate: z.boolean().default(false),
});

export type PushConfig = z.output<typeof pushSchema>;
