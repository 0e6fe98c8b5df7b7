import { createHmac } from "node:crypto";
import { gapNotice, messageJson } from "../../core/messages.js";
import type { Log } from "../../log/log.js";
import type { Format } from "./format.js";

/** The native protocol's objects, signed as the Standard Webhooks specification says. */
export function standardFormat(log: Log, secret: string): Format {
  const key = Buffer.from(secret.replace(/^whsec_/, ""), "base64");
  return {
    message: (entry, match) => messageJson(log, entry, match),
    happening: (happening, { position, time }) =>
      JSON.stringify({ ...happening, cursor: log.cursorAt(position), time }),
    gap: (gap) => JSON.stringify(gapNotice(gap)),
    wrap(events, id) {
      const body = Buffer.from(`{"events":[${events.join(",")}]}`);
      const headers = () => {
        const timestamp = `${Math.floor(Date.now() / 1000)}`;
        const signature = createHmac("sha256", key).update(`${id}.${timestamp}.`).update(body).digest("base64");
        return { "webhook-id": id, "webhook-timestamp": timestamp, "webhook-signature": `v1,${signature}` };
      };
      return { body, headers };
    },
  };
}
