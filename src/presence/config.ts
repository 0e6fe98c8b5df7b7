import { z } from "zod";
import { delay } from "../config/values.js";

export const presenceSchema = z.strictObject({ grace: delay.prefault("5s") });
