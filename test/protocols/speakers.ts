// A client of each protocol behind one face, so that a test can say the same thing in all of them.
import { connectGlue } from "../glue/wire.js";
import { connectPubNub, keys } from "../pubnub/clients.js";
import { app, connectPusher, serverSdk } from "../pusher/clients.js";
import { connectClient } from "../socketio/clients.js";
import { connectSocket } from "../support/socket.js";

export const protocols = { glue: {}, socketio: {}, pusher: app, pubnub: keys };

/** Open to those whom the application names: by a token's grant, or in Pusher by a signature. */
export const ROOM = "presence-room";

/** The only kind of name that a Pusher client can send. */
const EVENT = "client-said";

export interface Speaker {
  /** Rejects if it is refused. */
  subscribe(name: string): Promise<unknown>;
  say(channel: string, text: string): Promise<unknown>;
  /** The payload of the next message that the subscription `name` delivers. */
  hear(name: string): Promise<unknown>;
}

/** Both are absent for an anonymous client. */
interface Identity {
  user?: string;
  token?: string;
}

type Connect = (server, identity: Identity) => Promise<Speaker>;

const native: Connect = async (server, { token }) => {
  const socket = await connectSocket(server.url, { token });
  return {
    subscribe: socket.subscribe,
    say: (channel, text) => socket.publish(channel, text, { event: EVENT }),
    hear: async () => (await socket.next("message")).data,
  };
};

const socketIo =
  (version: number): Connect =>
  async (server, { token }) => {
    const client = await connectClient(server.url, { version, token });
    return {
      subscribe: client.subscribe,
      async say(channel, data) {
        const { error } = await client.call("publish", { channel, data, event: EVENT });
        if (error) throw error;
      },
      hear: async () => (await client.events.next(([event]) => event === EVENT || event === "message"))[1],
    };
  };

const glue: Connect = async (server, { token }) => {
  const client = await connectGlue(server.url, { token });
  return { subscribe: client.subscribe, say: client.sendChecked, hear: client.next };
};

const pusher: Connect = async (server, { user }) => {
  const signer = serverSdk(server, user ? {} : { secret: "a guess" });
  const client = await connectPusher(server, { signer, member: { user_id: user ?? "nobody" } });
  const subscriptions = new Map();
  return {
    subscribe: async (name) => subscriptions.set(name, await client.join(name)),
    async say(channel, text) {
      client.pusher.send_event(EVENT, text, channel);
      // Only a refusal is answered.
      if (!subscriptions.has(channel)) throw await client.errors.next();
    },
    hear: async (name) => (await subscriptions.get(name).events.next(({ event }) => !event.startsWith("pusher:"))).data,
  };
};

const pubnub =
  (version: 4 | 11): Connect =>
  async (server, { token }) => {
    const client = connectPubNub(server, version, { authKey: token, uuid: `device-${version}` });
    return {
      subscribe: (name) => client.subscribe([name]),
      say: (channel, message) => client.call("publish", { channel, message }),
      hear: async () => (await client.messages.next()).message,
    };
  };

const connectors = {
  native,
  "socket.io-4": socketIo(4),
  "socket.io-2": socketIo(2),
  glue,
  pusher,
  "pubnub-11": pubnub(11),
  "pubnub-4": pubnub(4),
};

export type Kind = keyof typeof connectors;

export const kinds = Object.keys(connectors) as Kind[];

export const connectAnonymous = (server, kind: Kind) => connectors[kind](server, {});

/** A user who is named after their kind of client, and is let into `ROOM`. */
export const connectUser = async (server, kind: Kind) =>
  connectors[kind](server, {
    user: kind,
    token: await server.token({ user: kind, subscribe: [ROOM], publish: [ROOM] }),
  });

/** One of each kind in `ROOM`, spread over the nodes. */
export function fillRoom(...nodes): Promise<Speaker[]> {
  return Promise.all(
    kinds.map(async (kind, index) => {
      const speaker = await connectUser(nodes[index % nodes.length], kind);
      await speaker.subscribe(ROOM);
      return speaker;
    }),
  );
}
