import { z } from "zod";
import { count, text } from "../../config/values.js";
import { pathSegment } from "../mount-path.js";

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
