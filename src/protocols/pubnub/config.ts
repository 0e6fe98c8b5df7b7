import { z } from "zod";
import { text } from "../../config/values.js";

export const pubnubSchema = z.strictObject({ publishKey: text, subscribeKey: text, secretKey: text.optional() });
