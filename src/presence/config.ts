import { z } from "zod";
import { delay } from "../config/values.js";

export const presenceSchema = z.strictObject({
  /** How long a member whose link dropped keeps its place. */
  grace: delay.prefault("5s"),
});
