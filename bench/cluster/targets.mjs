// Both servers are driven by bare WebSockets, one frame to a publish, so that no client library is measured.
import { randomUUID } from "node:crypto";
import { once } from "node:events";
import { fileURLToPath } from "node:url";
import WebSocket from "ws";
import { startNode } from "./processes.mjs";

export const API_KEY = randomUUID();

const file = (path) => fileURLToPath(new URL(path, import.meta.url));

/** `greeting` is sent once the server has said `prompt`, and the socket is returned once it has said `welcome`. */
async function open(url, { prompt, greeting, welcome }) {
  const socket = new WebSocket(url.replace("http", "ws"), { perMessageDeflate: false, skipUTF8Validation: true });
  await once(socket, prompt ? "message" : "open");
  await exchange(socket, greeting, welcome);
  return socket;
}

function exchange(socket, request, reply) {
  socket.send(request);
  return new Promise((resolve) => {
    const check = (frame) => frame.includes(reply) && resolve(socket.off("message", check));
    socket.on("message", check);
  });
}

export const tidewire = {
  name: "Tidewire",
  start: (store) =>
    startNode([file("../../dist/cli/main.js"), "serve", "--port", "0"], {
      TIDEWIRE_STORE: store,
      TIDEWIRE_SECRET: API_KEY,
      TIDEWIRE_API_KEY: API_KEY,
      TIDEWIRE_LOG_LEVEL: "warn",
    }),
  connect: (url) =>
    open(`${url}/v1/ws`, { greeting: `{"id":0,"op":"connect","apiKey":"${API_KEY}"}`, welcome: '"ok"' }),
  subscribe: (socket, channel) => exchange(socket, `{"id":1,"op":"subscribe","channel":"${channel}"}`, '"ok"'),
  // With a key, as Tidewire's own client sends.
  publish: (socket, channel, data) =>
    socket.send(`{"id":2,"op":"publish","channel":"${channel}","key":"${randomUUID()}","data":"${data}"}`),
};

export const socketio = {
  name: "Socket.IO",
  start: (store) => startNode([file("socketio-node.mjs")], { STORE: store }),
  async connect(url) {
    const handshake = { prompt: true, greeting: "40", welcome: '40{"sid"' };
    const socket = await open(`${url}/socket.io/?EIO=4&transport=websocket`, handshake);
    return socket.on("message", (frame) => frame.length === 1 && socket.send("3"));
  },
  subscribe: (socket, channel) => exchange(socket, `421["subscribe","${channel}"]`, "431"),
  publish: (socket, channel, data) => socket.send(`42["publish","${channel}","${data}"]`),
};
