import { z } from "zod";
import { nodeOf } from "../cluster/cluster.js";
import type { Connection } from "../core/connection.js";
import type { Core } from "../core/core.js";
import { endings } from "../core/endings.js";
import { TidewireError } from "../wire/errors.js";
import { adminRoute, done, logAction, mentions, pageLimit, question, searchText, sum } from "./common.js";
import { type ConnectionInfo, connectionShape } from "./shapes.js";

/** For each node. */
const KEPT_CLOSED = 1000;
const LISTED_SUBSCRIPTIONS = 5;
const DETAILED_SUBSCRIPTIONS = 1000;

const listQuery = z.object({
  state: z.enum(["open", "closed"]).default("open"),
  search: searchText.default("").describe("Part of an id, user, address, protocol, transport, user agent or reason."),
  channel: searchText.optional().describe("Only the open connections that hear this channel."),
  sort: z.enum(["newest", "behind", "bytes"]).default("newest"),
  after: z
    .string()
    .regex(/^\d+:\S+$/, 'It must be the "next" of an earlier page.')
    .optional(),
  limit: pageLimit,
});

type ListQuery = z.infer<typeof listQuery>;

/** A connection's place in a list. Higher comes first. */
interface Place {
  readonly rank: number;
  readonly id: string;
}

const inOrder = (a: Place, b: Place) =>
  b.rank - a.rank || b.id.length - a.id.length || Number(b.id > a.id) - Number(b.id < a.id);

/** How many positions of the log a connection's slowest tail has yet to pass. */
export function lagOf({ tails }: Connection, head: number): number {
  let lag = 0;
  for (const tail of tails.values()) lag = Math.max(lag, head - tail.position);
  return lag;
}

function describe(connection: Connection, head: number, maxSubscriptions: number): ConnectionInfo {
  const { id, principal, link, tails, signedInAfter, caughtUpAfter } = connection;
  const subscriptions: ConnectionInfo["subscriptions"] = [];
  for (const tail of tails.values()) {
    for (const name of tail.names) {
      if (subscriptions.length < maxSubscriptions) subscriptions.push({ name, behind: head - tail.position });
    }
  }
  const device = principal.claims?.tidewire_device;
  return {
    id,
    node: nodeOf(id),
    user: principal.user,
    apiKey: principal.trusted,
    device: typeof device === "string" ? device.slice(0, 255) : undefined,
    userAgent: connection.userAgent,
    protocol: connection.protocol,
    transport: link.transport,
    address: connection.address,
    openedAt: connection.openedAt,
    expiresAt: principal.expires,
    bytesIn: link.bytesIn,
    bytesOut: link.bytesOut,
    unsentBytes: link.backlog,
    behind: lagOf(connection, head),
    subscriptionCount: sum(tails.values(), (tail) => tail.size),
    subscriptions,
    connectMs: connection.connectedIn,
    authenticateMs: signedInAfter,
    catchUpMs: caughtUpAfter === undefined ? undefined : caughtUpAfter - (signedInAfter ?? 0),
  };
}

/** The first page of candidates, and one more to show that there is a next. Only those are described. */
function pageOf(candidates: (Place & { describe(): ConnectionInfo })[], { after, limit }: ListQuery) {
  const start = after === undefined ? undefined : { rank: Number.parseInt(after, 10), id: after.replace(/^\d+:/, "") };
  const remaining = start ? candidates.filter((each) => inOrder(start, each) < 0) : candidates;
  const page = remaining.sort(inOrder).slice(0, limit + 1);
  return { total: candidates.length, page: page.map(({ rank, id, describe }) => ({ rank, id, info: describe() })) };
}

function listOpen({ connections, hub }: Core, query: ListQuery) {
  const { channel, sort } = query;
  const search = query.search.toLowerCase();
  const rankOf = {
    newest: (connection: Connection) => connection.openedAt,
    behind: (connection: Connection) => lagOf(connection, hub.position),
    bytes: ({ link }: Connection) => link.bytesIn + link.bytesOut,
  }[sort];
  const candidates = [...connections.all()]
    .filter(({ id, principal, address, protocol, link, userAgent }) =>
      mentions(search, id, principal.user, address, protocol, link.transport, userAgent),
    )
    .filter(({ tails }) => channel === undefined || [...tails.values()].some((tail) => tail.hears(channel)))
    .map((connection) => ({
      rank: rankOf(connection),
      id: connection.id,
      describe: () => describe(connection, hub.position, LISTED_SUBSCRIPTIONS),
    }));
  return pageOf(candidates, query);
}

function listClosed(closed: readonly ConnectionInfo[], query: ListQuery) {
  const search = query.search.toLowerCase();
  const candidates = closed
    .filter(({ id, user, address, protocol, transport, userAgent, reason }) =>
      mentions(search, id, user, address, protocol, transport, userAgent, reason),
    )
    .map((info) => ({
      rank: { newest: info.closedAt ?? 0, behind: info.behind, bytes: info.bytesIn + info.bytesOut }[query.sort],
      id: info.id,
      describe: () => info,
    }));
  return pageOf(candidates, query);
}

export function serveConnections(core: Core): void {
  const { api, connections, hub } = core;
  /** A ring. */
  const closed: ConnectionInfo[] = [];
  let closings = 0;
  connections.closeListeners.push((connection, reason) => {
    const info = describe(connection, hub.position, LISTED_SUBSCRIPTIONS);
    closed[closings++ % KEPT_CLOSED] = Object.assign(info, { closedAt: Date.now(), reason });
  });

  const list = question(core, "connections", (query: ListQuery) =>
    query.state === "open" ? listOpen(core, query) : listClosed(closed, query),
  );
  const find = question(core, "connection", (id: string) => {
    const open = connections.get(id);
    const info = open ? describe(open, hub.position, DETAILED_SUBSCRIPTIONS) : closed.find((each) => each.id === id);
    if (!info) throw new TidewireError("not_found", "No connection has this id, or it closed too long ago.");
    return info;
  });
  const disconnect = question(core, "disconnect", ({ id, reconnect }: { id: string; reconnect: boolean }) => {
    const connection = connections.get(id);
    if (!connection) throw new TidewireError("not_found", "No open connection has this id.");
    const message = "An administrator closed this connection.";
    const ending = reconnect ? endings.restart : endings.dismissed;
    connection.end({ ...ending, error: new TidewireError(ending.error.code, message) });
    return {};
  });

  api.route(
    {
      ...adminRoute,
      method: "GET",
      path: "/v1/admin/connections",
      summary: "List the open connections of all nodes, or those that closed recently",
      query: listQuery,
      reply: z.object({ total: z.number(), connections: z.array(connectionShape), next: z.string().optional() }),
    },
    async ({ query }) => {
      const answers = (await list.askAll(query)).map(({ answer }) => answer);
      const found = answers.flatMap(({ page }) => page).sort(inOrder);
      const last = found.length > query.limit ? found[query.limit - 1] : undefined;
      return {
        total: sum(answers, ({ total }) => total),
        connections: found.slice(0, query.limit).map(({ info }) => info),
        next: last && `${last.rank}:${last.id}`,
      };
    },
  );

  const one = { ...adminRoute, path: "/v1/admin/connections/{id}", params: z.object({ id: searchText }) };

  api.route(
    { ...one, method: "GET", summary: "Describe one connection, with its subscriptions", reply: connectionShape },
    ({ params: { id } }) => find.ask(nodeOf(id), id),
  );

  api.route(
    {
      ...one,
      method: "DELETE",
      summary: "Close a connection",
      description: "Its token stays valid. To keep a user out, use POST /v1/revocations.",
      query: z.object({ reconnect: z.stringbool().default(false).describe("Tells the client to come back.") }),
      reply: done,
    },
    async (call) => {
      const { id } = call.params;
      await disconnect.ask(nodeOf(id), { id, reconnect: call.query.reconnect });
      logAction(core, call, "connection.closed", id);
      return {};
    },
  );
}
