import type { Transport } from "./transport.js";

type Socket = Pick<WebSocket, "readyState" | "send" | "close" | "onopen" | "onmessage" | "onerror" | "onclose">;

export const webSocketTransport =
  (open: (url: string, headers: Record<string, string> | undefined) => Socket): Transport =>
  ({ url, headers, signal, received, dropped }) => {
    const socket = open(`${url.replace("http", "ws")}/v1/ws`, headers);
    const early: string[] = [];
    socket.onopen = () => {
      for (const lines of early.splice(0)) socket.send(lines);
    };
    socket.onmessage = ({ data }) => received(data);
    socket.onerror = socket.onclose = dropped;
    signal.addEventListener("abort", () => socket.close());
    return (lines) => (socket.readyState === 0 ? early.push(lines) : socket.send(lines));
  };
