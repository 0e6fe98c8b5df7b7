import { z } from "zod";
import { count, duration, text, url } from "../config/values.js";
import { pushSchema } from "../sinks/push/config.js";

const GIB = 1024 ** 3;

const period = duration.refine((milliseconds) => milliseconds > 0, "must be longer than 0");
const finitePeriod = period.refine(Number.isFinite, 'cannot be "forever"');

const s3Schema = z
  .strictObject({
    bucket: text,
    region: text.default("us-east-1"),
    endpoint: url("https", "http").optional(),
    prefix: z.string().default(""),
    accessKeyId: text.optional(),
    secretAccessKey: text.optional(),
  })
  .refine(
    (s3) => !s3.accessKeyId === !s3.secretAccessKey,
    'needs both "accessKeyId" and "secretAccessKey", or neither',
  );

const filesSchema = z
  .strictObject({
    enabled: z.boolean().default(true),
    /** 0 means no limit, here and in the quota. */
    maxBytes: count.default(GIB),
    quotaBytes: count.default(10 * GIB),
    abandonAfter: finitePeriod.prefault("24h"),
    linkLifetime: finitePeriod.prefault("10m"),
    folder: text.optional(),
    s3: s3Schema.optional(),
  })
  .refine(({ folder, s3 }) => !(folder && s3), 'can have "folder" or "s3", but not both');

export const messengerSchema = z.strictObject({
  history: duration.prefault("forever"),
  auditHistory: period.prefault("365d"),
  tokenLifetime: finitePeriod.prefault("1h"),
  lockout: z
    .strictObject({
      attempts: count.pipe(z.number().min(1, "must be 1 or more")).default(5),
      duration: finitePeriod.prefault("5m"),
    })
    .prefault({}),
  files: filesSchema.prefault({}),
  push: pushSchema.prefault({}),
});

export type MessengerConfig = z.output<typeof messengerSchema>;

export type S3Config = z.output<typeof s3Schema>;
