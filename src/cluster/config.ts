import { z } from "zod";
import { delay } from "../config/values.js";

export const clusterSchema = z.strictObject({
  /** How long a node may be silent before the others take it for dead. */
  lease: delay.refine((milliseconds) => milliseconds >= 500, "must be 500ms or more").prefault("10s"),
  /** The time over which a node that is stopping sends its clients elsewhere. */
  drain: delay.prefault("5s"),
});
