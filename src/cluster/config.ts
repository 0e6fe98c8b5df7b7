import { z } from "zod";
import { delay } from "../config/values.js";

export const clusterSchema = z.strictObject({ lease: delay.prefault("10s") });
