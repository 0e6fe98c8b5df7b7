import type { IncomingMessage } from "node:http";
import proxyAddress from "proxy-addr";

export const isLoopback = (address: string): boolean => address === "::1" || /^127(\.\d+){3}$/.test(address);

/** Finds a request's client. `X-Forwarded-For` is believed only as far as it was written by trusted proxies. */
export function addressFinder(trusted: string[]): (request: IncomingMessage) => string {
  const trust = proxyAddress.compile(trusted);
  return (request) => {
    // A Unix socket has no address, and its peer is on this machine.
    const peer = request.socket.remoteAddress;
    const address = peer && trusted.length > 0 ? proxyAddress(request, trust) : (peer ?? "127.0.0.1");
    return address.startsWith("::ffff:") ? address.slice("::ffff:".length) : address;
  };
}
