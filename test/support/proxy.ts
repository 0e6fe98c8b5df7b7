import { once } from "node:events";
import { type AddressInfo, connect, createServer, type Socket } from "node:net";
import { afterTest } from "./machine.js";

/** "up" is from the client to the server. */
type Direction = "up" | "down" | "both";

/** A TCP proxy on loopback that misbehaves on demand. With several ports, connections go to each in turn. */
export async function startProxy(...targets: number[]) {
  const sockets = new Set<Socket>();
  const stalled = new Set<string>();
  const swallowed = new Set<string>();
  const sides = (direction: Direction) => (direction === "both" ? ["up", "down"] : [direction]);

  const relay = (from: Socket, to: Socket, side: string) => {
    const later = (work: () => void) => (proxy.latency > 0 ? setTimeout(work, proxy.latency) : work());
    sockets.add(from.setNoDelay());
    from.on("data", (chunk) => {
      proxy.onData?.(chunk, side);
      if (stalled.has(side)) from.pause().unshift(chunk);
      else if (!swallowed.has(side)) later(() => to.write(chunk) || from.pause());
    });
    to.on("drain", () => stalled.has(side) || from.resume());
    from.on("error", () => {});
    from.on("close", () => {
      sockets.delete(from);
      later(() => to.destroySoon());
    });
  };

  const server = createServer((client) => {
    const target = targets[proxy.accepted++ % targets.length] as number;
    if (proxy.refusing) return void client.destroy();
    const upstream = connect(target, "127.0.0.1");
    relay(client, upstream, "up");
    relay(upstream, client, "down");
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  const { port } = server.address() as AddressInfo;

  const proxy = {
    port,
    url: `http://127.0.0.1:${port}`,
    accepted: 0,
    /** While true, it accepts and at once closes. */
    refusing: false,
    /** Milliseconds added in each direction. */
    latency: 0,
    /** Sees each chunk before it is passed on. */
    onData: undefined as ((chunk: Buffer, side: string) => void) | undefined,
    /** Drops every connection. */
    cut() {
      for (const socket of sockets) socket.destroy();
    },
    /** Stops reading, and so loses nothing. */
    stall(direction: Direction = "both") {
      for (const side of sides(direction)) stalled.add(side);
    },
    /** Reads, and throws away. */
    swallow(direction: Direction = "both") {
      for (const side of sides(direction)) swallowed.add(side);
    },
    resume() {
      stalled.clear();
      swallowed.clear();
      for (const socket of sockets) socket.resume();
    },
    close() {
      server.close();
      proxy.cut();
    },
  };
  afterTest(proxy.close);
  return proxy;
}
