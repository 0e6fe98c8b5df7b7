// HTTP through a tunnel, one request to each, so that the node that owns a session serves it like any other.
import { createServer, type IncomingMessage, type ServerResponse, request as sendRequest } from "node:http";
import { type Duplex, pipeline } from "node:stream";
import type { Arrival, Router } from "../http/router.js";
import type { Forwarded } from "./cluster.js";
import { noAnswer } from "./questions.js";
import type { Tunnels } from "./tunnels.js";

/** The first node has applied its own limit already. */
const MAX_HEADER_BYTES = 1024 * 1024;

/** These are about one hop. Transfer-Encoding is too, but passing it on is what makes Node frame the body again. */
const HOP_BY_HOP = new Set(["connection", "keep-alive", "expect", "upgrade"]);

function endToEnd({ headers }: IncomingMessage): Record<string, string | string[] | undefined> {
  return Object.fromEntries(Object.entries(headers).filter(([name]) => !HOP_BY_HOP.has(name) && !name.startsWith(":")));
}

function arrivalOf({ request: { url = "" }, path, address }: Forwarded): Arrival {
  const mark = url.indexOf("?");
  return { url: mark < 0 ? path : path + url.slice(mark), address };
}

/** Resolves once the reply has begun, or the client has left. Rejects as `unavailable` if there is no reply. */
export function forwardRequest(
  tunnels: Tunnels<Arrival>,
  node: string,
  visit: Forwarded,
  response: ServerResponse,
): Promise<void> {
  const { request } = visit;
  return new Promise((resolve, reject) => {
    if (response.destroyed) return resolve();
    const tunnel = tunnels.dial(node, arrivalOf(visit));
    const onward = sendRequest({
      createConnection: () => tunnel,
      method: request.method,
      headers: endToEnd(request),
      setHost: false,
      maxHeaderSize: MAX_HEADER_BYTES,
    });
    onward.on("error", () => reject(noAnswer(node)));
    onward.on("response", (reply) => {
      // How the reply is framed depends on the client's version of HTTP.
      const { "transfer-encoding": _, ...headers } = endToEnd(reply);
      response.writeHead(reply.statusCode as number, headers);
      pipeline(reply, response, () => {});
      resolve();
    });
    response.on("close", () => {
      resolve();
      tunnel.destroy();
      // The reply may have come before the body was through, and the rest is in the way of the client's next request.
      request.unpipe(onward).resume();
    });
    request.pipe(onward);
  });
}

/** The other node does the handshake. This one only carries bytes, for as long as the connection lasts. */
export function forwardUpgrade(
  tunnels: Tunnels<Arrival>,
  node: string,
  visit: Forwarded & { socket: Duplex; head: Buffer },
): void {
  const { request, socket, head } = visit;
  if (socket.destroyed) return;
  const tunnel = tunnels.dial(node, arrivalOf(visit));
  const fields = request.rawHeaders.map((text, index) => (index % 2 === 0 ? `${text}: ` : `${text}\r\n`));
  tunnel.write(Buffer.concat([Buffer.from(`${request.method} / HTTP/1.1\r\n${fields.join("")}\r\n`, "latin1"), head]));
  socket.pipe(tunnel).pipe(socket);
  socket.on("close", () => tunnel.destroy());
  tunnel.on("close", () => (tunnel.readableEnded ? socket.end(() => socket.destroy()) : socket.destroy()));
}

/** Serves what other nodes forward here. */
export function receiveForwarded(tunnels: Tunnels<Arrival>, router: Router): void {
  const arrivals = new WeakMap<Duplex, Arrival>();
  const server = createServer({ maxHeaderSize: MAX_HEADER_BYTES, requireHostHeader: false });
  server.on("request", (request, response) => router.request(request, response, arrivals.get(request.socket)));
  server.on("upgrade", (request, socket, head) => router.upgrade(request, socket, head, arrivals.get(socket)));
  tunnels.accept = (tunnel, arrival) => {
    arrivals.set(tunnel, arrival);
    server.emit("connection", tunnel);
  };
}
