// HTTPS, with certificates from files or from an ACME authority. docs/tls.md explains it.
import type { ServerOptions } from "node:http";
import { createServer, type Server } from "node:https";
import type { AddressInfo, Socket } from "node:net";
import type { Core } from "../core/core.js";
import { checkTlsFiles } from "./check.js";
import type { TlsConfig } from "./config.js";
import { fromFiles, type Supply } from "./identity.js";
import { Keeper } from "./keeper.js";
import { listenForHttp } from "./redirect.js";

/** Files are read, not watched: that sees every way of replacing them, a swapped link or mount included. */
const FILES_EVERY_MS = 1000;
/** The node that renews a certificate tells the others. This is for one that missed the news. */
const STORE_EVERY_MS = 10_000;
const HANDSHAKE_MS = 10_000;

async function openSupply(core: Core, { acme, cert = "", key = "", passphrase }: TlsConfig): Promise<Supply> {
  return acme ? (await import("./acme/supply.js")).fromAuthority(core, acme) : fromFiles(cert, key, passphrase);
}

/** Node cannot close connections that are still in their handshake, and waits for them. The returned function can. */
function trackHandshakes(server: Server): () => void {
  const unfinished = new Map<string, Socket>();
  // Nothing else links a TLS socket to the one under it.
  const peerOf = ({ remoteAddress, remotePort }: Socket) => `${remoteAddress} ${remotePort}`;
  server.on("connection", (socket: Socket) => {
    const peer = peerOf(socket);
    unfinished.set(
      peer,
      socket.once("close", () => unfinished.delete(peer)),
    );
  });
  server.on("secureConnection", (socket) => unfinished.delete(peerOf(socket)));
  return () => {
    for (const socket of unfinished.values()) socket.destroy();
  };
}

/** An HTTPS server that is not yet listening. `close` stops all that runs beside it, but not the server. */
export async function secure(core: Core, options: ServerOptions): Promise<{ server: Server; close(): Promise<void> }> {
  const tls = core.config.tls as TlsConfig;
  await checkTlsFiles(tls);
  const { acme, clientCertificates, httpPort = acme && !acme.dns ? 80 : undefined } = tls;
  const server = createServer({
    ...options,
    handshakeTimeout: HANDSHAKE_MS,
    requestCert: clientCertificates !== undefined,
    rejectUnauthorized: clientCertificates?.required ?? false,
  });

  const endHandshakes = trackHandshakes(server);
  const supply = await openSupply(core, tls);
  const keeper = new Keeper({ server, supply, clientCaFile: clientCertificates?.ca, logger: core.logger });
  await keeper.load();

  const securePort = () => tls.publicPort ?? (server.address() as AddressInfo | null)?.port ?? core.config.port;
  const closeHttp = httpPort && (await listenForHttp({ port: httpPort, host: core.config.host, supply, securePort }));
  const stopSupply = supply.start?.(() => keeper.refresh());
  const timer = setTimeout(
    () => keeper.refresh().then(() => timer.refresh()),
    acme ? STORE_EVERY_MS : FILES_EVERY_MS,
  ).unref();

  core.reporters.push(() => [keeper.report(acme?.domains ?? [])]);
  core.metrics.gauge(
    "tidewire_certificate_expiry_timestamp_seconds",
    "When the certificate in use expires, in Unix time. 0 if there is none yet.",
    () => (keeper.validity?.until ?? 0) / 1000,
  );

  const close = async () => {
    clearTimeout(timer);
    endHandshakes();
    await Promise.all([stopSupply?.(), closeHttp ? closeHttp() : undefined]);
  };
  return { server, close };
}
