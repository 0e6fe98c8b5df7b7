// A push endpoint is a URL from a user, who must not be able to make the server call into its own network.
import { lookup } from "node:dns";
import { BlockList, isIPv6, type LookupFunction } from "node:net";
import { TidewireError } from "../../wire/errors.js";

function ranges(...subnets: string[]): BlockList {
  const list = new BlockList();
  for (const [network = "", bits] of subnets.map((subnet) => subnet.split("/"))) {
    list.addSubnet(network, Number(bits), isIPv6(network) ? "ipv6" : "ipv4");
  }
  return list;
}

const specialV4 = ranges(
  ...["0.0.0.0/8", "10.0.0.0/8", "100.64.0.0/10", "127.0.0.0/8", "169.254.0.0/16", "172.16.0.0/12", "192.0.0.0/24"],
  ...[
    "192.0.2.0/24",
    "192.88.99.0/24",
    "192.168.0.0/16",
    "198.18.0.0/15",
    "198.51.100.0/24",
    "203.0.113.0/24",
    "224.0.0.0/3",
  ],
);
const globalV6 = ranges("2000::/3");
/** These are within the global range, but for documentation, or tunnels that can lead to any IPv4 address. */
const specialV6 = ranges("2001::/23", "2001:db8::/32", "2002::/16", "3fff::/20");

export function isPublic(address: string): boolean {
  if (!isIPv6(address)) return !specialV4.check(address, "ipv4");
  return globalV6.check(address, "ipv6") && !specialV6.check(address, "ipv6");
}

export const privateEndpoint = () =>
  new TidewireError(
    "bad_request",
    "A push endpoint must be an https:// URL at a public address, unless the server sets messenger.push.allowPrivate.",
  );

/** Judges the very addresses that the socket will use, so a name cannot resolve one way when checked and another when called. */
export const lookupPublic: LookupFunction = (hostname, options, callback) => {
  lookup(hostname, options, (error, found, family) => {
    if (error) return callback(error, found, family);
    const addresses = typeof found === "string" ? [found] : found.map(({ address }) => address);
    callback(addresses.every(isPublic) ? null : privateEndpoint(), found, family);
  });
};
