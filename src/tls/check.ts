import { ConfigError } from "../config/values.js";
import { messageOf } from "../wire/errors.js";
import type { TlsConfig } from "./config.js";
import { fromFiles, readCertificates } from "./identity.js";

/** Throws a `ConfigError` unless every file that the settings name can be used. It asks no authority. */
export async function checkTlsFiles({ cert, key, passphrase, clientCertificates, acme }: TlsConfig): Promise<void> {
  try {
    if (cert && key) await fromFiles(cert, key, passphrase).read();
    if (clientCertificates) await readCertificates("tls.clientCertificates.ca", clientCertificates.ca);
    if (acme?.directoryCa) await readCertificates("tls.acme.directoryCa", acme.directoryCa);
  } catch (cause) {
    throw new ConfigError(messageOf(cause), { cause });
  }
}
