import { z } from "zod";
import { delay, duration } from "../../config/values.js";
import { mountPath } from "../mount-path.js";

export const socketioSchema = z.strictObject({
  path: mountPath.prefault("/socket.io/"),
  /** How long a client may take to answer a ping. Pings follow `heartbeat`. */
  pingTimeout: delay.refine((milliseconds) => milliseconds >= 10, "must be 10ms or more").prefault("20s"),
  /** How long a dropped client's subscriptions are kept for it. "0s" turns recovery off. */
  recovery: duration.prefault("1h"),
});

export type SocketIoConfig = z.output<typeof socketioSchema>;
