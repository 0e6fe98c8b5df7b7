// A certificate authority, a DNS server and a stand-in for Cloudflare, all on loopback.
import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { writeFileSync } from "node:fs";
import { createServer } from "node:http";
import { join } from "node:path";
import { json } from "node:stream/consumers";
import { expect } from "vitest";
import { afterTest, freePort } from "../support/machine.js";
import { spawnProcess } from "../support/process.js";
import { makeCertificate, request } from "./support.js";

const freeAddress = async () => `127.0.0.1:${await freePort()}`;

/** Its DNS server says that every name is 127.0.0.1, where it looks for HTTP challenges on `httpPort`. */
export async function startAuthority(settings = {}) {
  const [dns, dnsControl, listenAddress, managementListenAddress] = await Promise.all([1, 2, 3, 4].map(freeAddress));
  const off = ["-http01", "", "-https01", "", "-tlsalpn01", "", "-defaultIPv6", ""];
  spawnProcess("pebble-challtestsrv", ["-dns01", dns, "-management", dnsControl, ...off]);
  const control = (action: string, body: object) =>
    request(`http://${dnsControl}/${action}`, { method: "POST", body: JSON.stringify(body) });

  const own = makeCertificate("pebble");
  const httpPort = await freePort();
  const config = join(own.folder, "pebble.json");
  const files = { certificate: own.certFile, privateKey: own.keyFile };
  writeFileSync(
    config,
    JSON.stringify({ pebble: { listenAddress, managementListenAddress, httpPort, ...files, ...settings } }),
  );
  const env = { PEBBLE_VA_NOSLEEP: "1", PEBBLE_AUTHZREUSE: "0" };
  const pebble = spawnProcess("pebble", ["-config", config, "-dnsserver", dns], { env });

  const directory = `https://${listenAddress}/dir`;
  const fetchRoot = () => request(`https://${managementListenAddress}/roots/0`, { ca: own.cert });
  await expect
    .poll(() => Promise.all([fetchRoot(), request(directory, { ca: own.cert }), control("clear-txt", { host: "a." })]))
    .toBeTruthy();
  return {
    acme: { directory, directoryCa: own.certFile },
    httpPort,
    /** What its certificates chain to. */
    root: (await fetchRoot()).body,
    issued: () => pebble.stdout.match(/Issued certificate serial/g)?.length ?? 0,
    dnsControl: `http://${dnsControl}`,
    control,
  };
}

/** The part of Cloudflare's v4 API that lists zones and edits their records. It has one zone, and feeds the DNS server. */
export async function startCloudflare({ control }, zone: string) {
  const zoneId = randomBytes(16).toString("hex");
  const records = new Map<string, any>();

  async function respond(incoming): Promise<[status: number, resultOrError: any]> {
    const { method, headers } = incoming;
    const { pathname, searchParams } = new URL(incoming.url, "http://localhost");
    const hasKey = headers["x-auth-email"] === "ada@example.test" && headers["x-auth-key"] === "global-key";
    if (headers.authorization !== "Bearer good-token" && !hasKey)
      return [403, { code: 9109, message: "Invalid access token" }];
    if (pathname === "/client/v4/zones")
      return [200, searchParams.get("name") === zone ? [{ id: zoneId, name: zone }] : []];

    const [matched, id] = new RegExp(`^/client/v4/zones/${zoneId}/dns_records(?:/(\\w+))?$`).exec(pathname) ?? [];
    if (!matched) return [404, { code: 7003, message: "Could not route" }];
    if (method === "GET") return [200, [...records.values()].filter(({ name }) => name === searchParams.get("name"))];
    if (method === "DELETE") {
      if (!records.has(id)) return [404, { code: 81044, message: "Record does not exist" }];
      await control("clear-txt", { host: `${records.get(id).name}.` });
      records.delete(id);
      return [200, { id }];
    }

    const record: any = { ...((await json(incoming)) as object), id: randomBytes(16).toString("hex") };
    if (record.type !== "TXT" || !record.name.endsWith(`.${zone}`) || !(record.ttl === 1 || record.ttl >= 60)) {
      return [400, { code: 1004, message: "DNS Validation Error" }];
    }
    records.set(record.id, record);
    await control("set-txt", { host: `${record.name}.`, value: JSON.parse(record.content) });
    return [200, record];
  }

  const server = createServer(async (incoming, response) => {
    const [status, body] = await respond(incoming);
    const outcome =
      status === 200 ? { success: true, errors: [], result: body } : { success: false, errors: [body], result: null };
    response
      .writeHead(status, { "content-type": "application/json" })
      .end(JSON.stringify({ ...outcome, messages: [] }));
  });
  const port = await freePort();
  await once(server.listen(port, "127.0.0.1"), "listening");
  afterTest(() => server.close().closeAllConnections());
  return { url: `http://127.0.0.1:${port}/client/v4`, records };
}
