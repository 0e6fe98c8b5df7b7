// What the REST routes take and give, for checking input and for the OpenAPI document.
import { z } from "zod";
import { MAX_MESSAGES } from "../wire/protocol.js";

/** A whole number in a query string. */
export const wholeNumber = z.preprocess(
  (text) => (typeof text === "string" && /^\d+$/.test(text) ? Number(text) : text),
  z.int("It must be a whole number.").min(0),
);

export const pageLimit = wholeNumber
  .pipe(z.number().min(1))
  .transform((limit) => Math.min(limit, MAX_MESSAGES))
  .default(100)
  .describe(`The most messages in the page. A page holds ${MAX_MESSAGES} at most.`);

export const channelParams = z.object({ channel: z.string().describe("A channel's name, percent-encoded.") });

export const afterParam = z
  .string()
  .optional()
  .describe('A cursor, exclusive; or "start", for the oldest message kept.');

export const receiptSchema = z.object({
  channel: z.string(),
  offset: z.int().optional(),
  cursor: z.string().optional(),
  duplicate: z.literal(true).optional(),
});

const messageSchema = z.object({
  op: z.literal("message"),
  channel: z.string(),
  match: z.string().optional(),
  offset: z.int().optional(),
  cursor: z.string().optional(),
  time: z.int(),
  event: z.string().optional(),
  user: z.string().optional(),
  encoding: z.literal("base64").optional(),
  data: z.unknown(),
});

const gapSchema = z.object({
  op: z.literal("gap"),
  channel: z.string(),
  match: z.string().optional(),
  reason: z.enum(["expired", "reset", "unknown_cursor"]),
});

export const pageSchema = z.object({
  messages: z.array(messageSchema),
  gaps: z.array(gapSchema),
  cursor: z.string(),
  more: z.boolean(),
});
