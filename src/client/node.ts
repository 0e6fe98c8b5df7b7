// The entry for Node, which has no WebSocket of its own before version 22, and none that takes headers.
import { WebSocket as NodeWebSocket } from "ws";
import { Client } from "./client.js";
import type { connect as connectInBrowser } from "./index.js";
import { poll, sse } from "./transports/http.js";
import { webSocketTransport } from "./transports/websocket.js";

export * from "./public.js";

/** A dead link never answers a close, and would keep the process alive while it is waited for. */
const CLOSE_TIMEOUT_MS = 500;

const websocket = webSocketTransport((url, headers) => {
  const options = { headers, perMessageDeflate: false, maxPayload: 0, closeTimeout: CLOSE_TIMEOUT_MS };
  return new NodeWebSocket(url, options) as unknown as WebSocket;
});

export const connect: typeof connectInBrowser = (url, options = {}) =>
  new Client(url, options, { websocket, sse, poll });
