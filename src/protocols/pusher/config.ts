import { z } from "zod";
import { count, text } from "../../config/values.js";

/** It stands in paths as it is, and a key is parted from its signature by a colon. */
const pathSegment = z.string().regex(/^[\w.~-]+$/, "must be letters, digits and . _ ~ - only");

export const pusherSchema = z.strictObject({
  appId: z.union([z.string(), z.int().transform(String)], { error: "is required, as text" }).pipe(pathSegment),
  key: pathSegment,
  secret: text,
  clientEvents: z.boolean().default(true),
  /** For each connection. 0 means no limit. */
  clientEventsPerSecond: count.default(10),
  /** Whether subscribers are told how many they are. */
  subscriptionCount: z.boolean().default(false),
});

export type PusherConfig = z.output<typeof pusherSchema>;
