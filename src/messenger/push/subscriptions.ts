import { z } from "zod";
import type { Stop } from "../../core/core.js";
import { PushSender, type Subscription, subscriptionSchema } from "../../sinks/push/sender.js";
import { TidewireError } from "../../wire/errors.js";
import type { Messenger, UserActor } from "../messenger.js";
import type { Online } from "../online.js";
import { done } from "../shapes.js";
import { guard, sql } from "../sql.js";
import { leadNotifier } from "./notifier.js";

async function save(
  { database }: Messenger,
  { user, device }: UserActor,
  subscription?: Subscription,
): Promise<object> {
  if (device === undefined) {
    throw new TidewireError("forbidden", "Web Push goes to a device, so this needs a token from POST /v1/login.");
  }
  const update = sql`UPDATE messenger_devices SET push = ${subscription && JSON.stringify(subscription)}
    WHERE id = ${device} AND user_id = ${user} AND signed_out = 0 RETURNING id`;
  await database.commit({
    statements: [guard(update, "unauthorized", "This device was signed out. Sign in again.")],
    facts: [{ is: "device", user, device, push: subscription !== undefined }],
  });
  return {};
}

export function servePush(messenger: Messenger, online: Online): Promise<Stop> {
  const sender = new PushSender(messenger.config.push, messenger.core.secrets.secret);
  const shared = { path: "/v1/me/push", auth: "user", reply: done } as const;

  messenger.route(
    {
      method: "GET",
      path: "/v1/push/key",
      summary: "Get the VAPID key that browsers subscribe with",
      auth: "caller",
      reply: z.object({ publicKey: z.string() }),
    },
    () => ({ publicKey: sender.publicKey }),
  );

  messenger.route(
    { ...shared, method: "PUT", summary: "Have this device notified while it is offline", body: subscriptionSchema },
    async ({ body }, actor) => {
      await sender.check(body);
      return save(messenger, actor, body);
    },
  );

  messenger.route({ ...shared, method: "DELETE", summary: "Stop this device's notifications" }, (_, actor) =>
    save(messenger, actor),
  );

  return leadNotifier(messenger, online, sender);
}
