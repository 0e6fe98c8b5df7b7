import { z } from "zod";
import { text } from "../../config/values.js";

export const glueSchema = z.strictObject({ path: text.default("/glue/") });
