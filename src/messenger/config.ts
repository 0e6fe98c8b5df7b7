import { z } from "zod";
import { duration } from "../config/values.js";

export const messengerSchema = z.strictObject({ history: duration.prefault("forever") });
