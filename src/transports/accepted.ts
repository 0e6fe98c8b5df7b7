import type { IncomingMessage } from "node:http";

const acceptedAt = new WeakMap<object, number>();

/** Listens to a server's "connection" event. */
export const noteAccepted = (socket: object): void => void acceptedAt.set(socket, Date.now());

/** Milliseconds since the request's socket was accepted, unless it has served an earlier request. */
export function sinceAccepted({ socket, headers }: IncomingMessage): number | undefined {
  // TLS wraps the socket that was accepted.
  const accepted = (socket as { _parent?: object })._parent ?? socket;
  const time = acceptedAt.get(accepted);
  acceptedAt.delete(accepted);
  return time !== undefined && (headers.upgrade || socket.bytesWritten === 0) ? Date.now() - time : undefined;
}
