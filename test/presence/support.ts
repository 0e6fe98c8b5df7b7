import { connectSocket } from "../support/socket.js";

export const rooms = [
  { match: "room.*", subscribe: "users", publish: "users", presence: true },
  { match: "open.*", subscribe: "anyone", presence: true },
  { match: "plain.*", subscribe: "anyone" },
];

/** A connection of `user` that has subscribed to `channel`. `list` is what the reply held. */
export async function enter(server, user: string, channel = "room.a", info?: unknown) {
  const socket = await connectSocket(server.url, { token: await server.token({ user, info }) });
  return Object.assign(socket, { list: await socket.subscribe(channel, { last: 0 }) });
}

export async function usersOn(server, channel = "room.a"): Promise<string[]> {
  return (await server.call(`/v1/channels/${channel}/presence`)).members.map(({ user }) => user);
}

/** Every join and leave that the log holds, such as "join ada". */
export async function logged(server): Promise<string[]> {
  const { messages } = await server.call("/v1/channels/@system.presence/messages?limit=1000");
  return messages.filter(({ data }) => data.user).map(({ data }) => `${data.op} ${data.user}`);
}
