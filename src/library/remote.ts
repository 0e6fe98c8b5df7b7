// Sockets on any node of a cluster. Each call is a question to the node that has the socket.
import { type Cluster, nodeOf } from "../cluster/cluster.js";
import { fromPayload, toPayload } from "../core/values.js";
import { TidewireError } from "../wire/errors.js";
import type { Payload } from "../wire/protocol.js";
import { millisecondsOf, type Timeout, type Untyped } from "./calls.js";
import { REQUEST_TIMEOUT_MS } from "./guest.js";
import type { Socket } from "./socket.js";
import { spread, valuesOf } from "./spread.js";

/** The socket's own node times a request out. This much is allowed for the way there and back. */
const TRANSIT_MS = 2000;

/** A socket on any node. Every call rejects as `not_found` once it has closed, or `unavailable` if its node is gone. */
export interface RemoteSocket {
  readonly id: string;
  lane(name: string): { send(data?: unknown, ...more: unknown[]): Promise<boolean> };
  request<Answer = Untyped>(name: string, data?: unknown, options?: { timeout?: Timeout }): Promise<Answer>;
  subscribe(channel: string): Promise<void>;
  unsubscribe(channel: string): Promise<void>;
  close(): Promise<void>;
}

export type FoundSocket = RemoteSocket & Description;

export interface SocketFilter {
  user?: string | undefined;
  namespace?: string | undefined;
}

type Description = Pick<Socket, "id" | "user" | "protocol" | "transport" | "namespace">;

interface Order {
  readonly id: string;
  readonly action: keyof typeof actions;
  readonly name: string;
  readonly values: readonly Payload[];
  readonly timeout: number;
}

const actions = {
  send: (socket: Socket, name: string, values: unknown[]) => socket.lane(name).send(...values),
  request: (socket: Socket, name: string, values: unknown[], timeout: number) =>
    socket.request(name, spread(...values), { timeout }),
  subscribe: (socket: Socket, name: string) => socket.subscribe(name),
  unsubscribe: (socket: Socket, name: string) => socket.unsubscribe(name),
  close: (socket: Socket) => socket.close(),
};

export function answerOtherNodes(cluster: Cluster, sockets: ReadonlyMap<string, Socket>): void {
  cluster.handle<Order>("library.order", async ({ id, action, name, values, timeout }) => {
    const socket = sockets.get(id);
    if (!socket) throw new TidewireError("not_found", `Socket ${id} has closed.`);
    return toPayload(await actions[action](socket, name, values.map(fromPayload), timeout));
  });
  cluster.handle<SocketFilter>("library.find", (filter): Description[] =>
    [...sockets.values()]
      .filter(({ user, namespace }) => user === (filter.user ?? user) && namespace === (filter.namespace ?? namespace))
      .map(({ id, user, protocol, transport, namespace }) => ({ id, user, protocol, transport, namespace })),
  );
}

export function reach(cluster: Cluster, id: string): RemoteSocket {
  async function order(action: Order["action"], name = "", values: readonly unknown[] = [], limit?: Timeout) {
    const timeout = millisecondsOf(limit ?? REQUEST_TIMEOUT_MS);
    const question: Order = { id, action, name, values: values.map(toPayload), timeout };
    const patience = millisecondsOf(timeout + TRANSIT_MS);
    return fromPayload(await cluster.ask<Payload>(nodeOf(id), "library.order", question, patience)) as Untyped;
  }
  return {
    id,
    lane: (name) => ({ send: (...values) => order("send", name, values) }),
    request: (name, data, options) => order("request", name, valuesOf(data), options?.timeout),
    subscribe: (channel) => order("subscribe", channel),
    unsubscribe: (channel) => order("unsubscribe", channel),
    close: () => order("close"),
  };
}

export async function findSockets(cluster: Cluster, { user, namespace }: SocketFilter): Promise<FoundSocket[]> {
  const answers = await cluster.askAll<Description[]>("library.find", { user, namespace });
  return answers.flatMap(({ answer }) => answer.map((socket) => ({ ...socket, ...reach(cluster, socket.id) })));
}
