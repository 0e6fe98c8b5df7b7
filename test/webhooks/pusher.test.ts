import Pusher from "pusher";
import PusherClient from "pusher-js";
import { expect, test } from "vitest";
import { afterTest } from "../support/machine.js";
import { startServer } from "../support/server.js";
import { startReceiver } from "./support.js";

test("Pusher's SDK accepts the webhooks of what its client does", async () => {
  const receiver = await startReceiver();
  const app = { appId: "1", key: "key", secret: "secret" };
  const webhooks = [{ url: receiver.url, format: "pusher" }];
  const server = await startServer({
    protocols: { pusher: app },
    webhooks,
    presence: { grace: "20ms" },
  });
  const channel = "presence-room";
  const sdk = new Pusher({ ...app, host: "127.0.0.1", port: `${server.port}` });
  const client = new PusherClient(app.key, {
    ...{ cluster: "none", wsHost: "127.0.0.1", wsPort: server.port, forceTLS: false, enabledTransports: ["ws"] },
    channelAuthorization: {
      customHandler: ({ socketId, channelName }, done) =>
        done(
          null,
          sdk.authorizeChannel(socketId, channelName, channelName === channel ? { user_id: "ada" } : undefined),
        ),
    },
  });
  afterTest(() => client.disconnect());

  const room = client.subscribe(channel);
  await new Promise((resolve) => room.bind("pusher:subscription_succeeded", resolve));
  await sdk.trigger(channel, "from-the-back-end", {});
  room.trigger("client-typing", { text: "é😀" });
  const socket_id = client.connection.socket_id;
  expect(await receiver.events.take(3)).toEqual([
    { name: "channel_occupied", channel },
    { name: "member_added", channel, user_id: "ada" },
    { name: "client_event", channel, event: "client-typing", data: '{"text":"é😀"}', socket_id, user_id: "ada" },
  ]);
  client.unsubscribe(channel);
  expect(await receiver.events.take(2)).toEqual([
    { name: "member_removed", channel, user_id: "ada" },
    { name: "channel_vacated", channel },
  ]);
  client.subscribe("private-cache-price");
  expect(await receiver.events.next(({ name }) => name === "cache_miss")).toEqual({
    name: "cache_miss",
    channel: "private-cache-price",
  });

  for (const { headers, body, events } of receiver.requests.items) {
    const webhook = sdk.webhook({ headers, rawBody: body });
    expect([webhook.isValid(), webhook.getEvents()]).toEqual([true, events]);
    expect(sdk.webhook({ headers, rawBody: `${body} ` }).isValid()).toBe(false);
  }
});
