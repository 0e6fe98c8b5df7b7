import { z } from "zod";
import { mountPath } from "../mount-path.js";

export const glueSchema = z.strictObject({ path: mountPath.prefault("/glue/") });

export type GlueConfig = z.output<typeof glueSchema>;
