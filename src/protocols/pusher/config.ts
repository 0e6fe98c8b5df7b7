import { z } from "zod";
import { text } from "../../config/values.js";

export const pusherSchema = z.strictObject({ appId: text, key: text, secret: text });
