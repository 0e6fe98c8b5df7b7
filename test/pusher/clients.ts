// Pusher's own SDKs, pointed at a server on loopback.
import { once } from "node:events";
import PusherServer from "pusher";
import Pusher from "pusher-js";
import { WebSocket } from "ws";
import { afterTest } from "../support/machine.js";
import { Queue } from "../support/queue.js";

export const app = { appId: "7", key: "app-key", secret: "app-secret" };

export const settings = (pusher = {}, more = {}) => ({
  protocols: { pusher: { ...app, ...pusher } },
  channels: [
    { match: "public.*", subscribe: "anyone" },
    { match: "cache-*", subscribe: "anyone" },
    { match: "members.*", subscribe: "users", presence: true },
  ],
  presence: { grace: "100ms" },
  ...more,
});

export const serverSdk = ({ port }, options = {}) =>
  new PusherServer({
    ...app,
    host: "127.0.0.1",
    port,
    useTLS: false,
    encryptionMasterKeyBase64: Buffer.alloc(32, 7).toString("base64"),
    ...options,
  });

/** `member` is what the application says on presence channels, and `user` what it says at sign-in. */
export function clientOptions(server, { member, user, signer = serverSdk(server) }: any = {}): any {
  return {
    cluster: "local",
    wsHost: "127.0.0.1",
    wsPort: server.port,
    wssPort: server.port,
    httpHost: "127.0.0.1",
    forceTLS: false,
    enabledTransports: ["ws"],
    enableStats: false,
    channelAuthorization: {
      customHandler: ({ socketId, channelName }, done) =>
        done(
          null,
          signer.authorizeChannel(socketId, channelName, channelName.startsWith("presence-") ? member : undefined),
        ),
    },
    userAuthentication: { customHandler: ({ socketId }, done) => done(null, signer.authenticateUser(socketId, user)) },
  };
}

/** A connected pusher-js, which has signed in if `user` is given. */
export async function connectPusher(server, options: any = {}) {
  const pusher: any = new Pusher(app.key, clientOptions(server, options));
  afterTest(() => pusher.disconnect());
  const errors = new Queue();
  const userEvents = new Queue();
  pusher.connection.bind("error", (error) => errors.push(error.data ?? error.error?.data));
  pusher.user.bind_global((event, data) => userEvents.push({ event, data }));
  pusher.user.watchlist.bind_global((event, data) => userEvents.push({ event, data: data.user_ids }));
  await new Promise((resolve) => pusher.connection.bind("connected", resolve));
  if (options.user) {
    pusher.signin();
    await pusher.user.signinDonePromise;
    await new Promise((resolve) => pusher.user.serverToUserChannel.bind("pusher:subscription_succeeded", resolve));
  }

  /** Rejects with the `data` of a `pusher:subscription_error`. */
  async function join(name: string) {
    const channel = pusher.subscribe(name);
    const events = new Queue();
    channel.bind_global((event, data) => events.push({ event, data }));
    const answer = await events.next(({ event }) => /^pusher:subscription_(succeeded|error)$/.test(event));
    if (answer.event.endsWith("error")) throw answer.data;
    return { channel, events, next: (name?: string) => events.next(({ event }) => event === (name ?? event)) };
  }
  return { pusher, errors, userEvents, join };
}

/** The wire by hand, for what the SDK will not send. */
export async function openWire({ port }, path = `/app/${app.key}?protocol=7`) {
  const ws = new WebSocket(`ws://127.0.0.1:${port}${path}`);
  const frames = new Queue();
  const closed = new Promise((resolve) => ws.on("close", resolve));
  ws.on("message", (frame) => frames.push(JSON.parse(`${frame}`)));
  afterTest(() => ws.terminate());
  await once(ws, "open");
  const first = await frames.next();
  const send = (event: string, data: unknown, channel?: string) => ws.send(JSON.stringify({ event, data, channel }));
  const ask = (event: string, data: unknown, channel?: string) => {
    send(event, data, channel);
    return frames.next();
  };
  const socketId = first.event === "pusher:connection_established" && JSON.parse(first.data).socket_id;
  return { ws, frames, closed, first, socketId, send, ask };
}
