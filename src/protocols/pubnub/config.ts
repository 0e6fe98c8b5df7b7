import { z } from "zod";
import { text } from "../../config/values.js";
import { pathSegment } from "../mount-path.js";

export const pubnubSchema = z.strictObject({
  publishKey: pathSegment,
  subscribeKey: pathSegment,
  secretKey: text.optional(),
});

export type PubNubConfig = z.output<typeof pubnubSchema>;
