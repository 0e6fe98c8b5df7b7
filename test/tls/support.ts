import { execFileSync } from "node:child_process";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import http from "node:http";
import https from "node:https";
import { join } from "node:path";
import { text } from "node:stream/consumers";
import { connect } from "node:tls";
import { tempDir } from "../support/machine.js";

export const openssl = (...args: string[]) => execFileSync("openssl", args, { stdio: "pipe" });

/** A certificate for 127.0.0.1, signed by `issuer` or else by itself. */
export function makeCertificate(name: string, issuer?: { certFile: string; keyFile: string }) {
  const folder = tempDir();
  const [certFile, keyFile] = [join(folder, "cert.pem"), join(folder, "key.pem")];
  openssl(
    ..."req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2 -addext subjectAltName=IP:127.0.0.1".split(
      " ",
    ),
    ...["-subj", `/CN=${name}`, "-out", certFile, "-keyout", keyFile],
    ...(issuer ? ["-CA", issuer.certFile, "-CAkey", issuer.keyFile] : []),
  );
  return { folder, certFile, keyFile, cert: readFileSync(certFile, "utf8"), key: readFileSync(keyFile, "utf8") };
}

/** A request on a connection of its own. Unlike `fetch`, it takes TLS options and any Host header. */
export async function request(url: string, { body, ...options }: any = {}) {
  const client = url.startsWith("https") ? https : http;
  const [response] = await once(client.request(url, { agent: false, ...options }).end(body), "response");
  return { status: response.statusCode, headers: response.headers, body: await text(response) };
}

/** The certificate that a new connection is shown, once verified. */
export async function servedCertificate(port: number, options: object) {
  const socket = connect({ host: "127.0.0.1", port, ...options });
  try {
    await once(socket, "secureConnect");
    return socket.getPeerCertificate();
  } finally {
    socket.destroy();
  }
}

export const reportOf = async ({ core }) =>
  (await Promise.all(core.reporters.map((report) => report()))).flat().find(({ kind }) => kind === "certificate");
