import { poll, sse } from "./http.js";
import type { Transports } from "./transport.js";
import { webSocketTransport } from "./websocket.js";

export const browserTransports: Transports = { websocket: webSocketTransport((url) => new WebSocket(url)), sse, poll };
