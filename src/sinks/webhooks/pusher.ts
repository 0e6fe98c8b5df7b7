import { createHmac } from "node:crypto";
import type { Entry } from "../../log/store.js";
import type { Format } from "./format.js";

const names = {
  join: "member_added",
  leave: "member_removed",
  occupied: "channel_occupied",
  vacated: "channel_vacated",
  cache_miss: "cache_miss",
};

/** What the Pusher protocol notes on its entries. `text` says that the client sent a string that is not JSON. */
interface PusherMeta {
  readonly client?: true;
  readonly socketId?: string;
  readonly text?: true;
}

/** Of all messages, Pusher reports only those that its clients send each other. */
function clientEvent({ channel, event, data, user, meta }: Entry): string | undefined {
  const { client, socketId, text } = (meta?.pusher ?? {}) as PusherMeta;
  if (!client) return undefined;
  return JSON.stringify({
    name: "client_event",
    channel,
    event,
    data: text ? JSON.parse(data) : data,
    socket_id: socketId,
    user_id: channel.startsWith("presence-") ? user : undefined,
  });
}

/** Pusher's events and signature, as its server SDKs check them. */
export function pusherFormat(key: string, secret: string): Format {
  return {
    message: clientEvent,
    happening: ({ op, channel, user }) => JSON.stringify({ name: names[op], channel, user_id: user }),
    // Pusher has no such event, but a loss must not be silent.
    gap: ({ channel, reason }) => JSON.stringify({ name: "tidewire_gap", channel, reason }),
    wrap(events, id) {
      const body = Buffer.from(`{"time_ms":${Date.now()},"events":[${events.join(",")}]}`);
      const signature = createHmac("sha256", secret).update(body).digest("hex");
      return { body, headers: () => ({ "webhook-id": id, "x-pusher-key": key, "x-pusher-signature": signature }) };
    },
  };
}
