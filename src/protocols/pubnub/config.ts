import { z } from "zod";
import { text } from "../../config/values.js";

/** It stands in paths as it is. */
const key = z.string().regex(/^[\w.~-]+$/, "must be letters, digits and . _ ~ - only");

export const pubnubSchema = z.strictObject({ publishKey: key, subscribeKey: key, secretKey: text.optional() });

export type PubNubConfig = z.output<typeof pubnubSchema>;
