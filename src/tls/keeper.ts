import type { Server } from "node:https";
import type { Report } from "../core/core.js";
import type { Logger } from "../observe/logger.js";
import { messageOf } from "../wire/errors.js";
import { readCertificates, type Supply, type Validity, validityOf } from "./identity.js";

interface Parts {
  readonly server: Server;
  readonly supply: Supply;
  readonly clientCaFile: string | undefined;
  readonly logger: Logger;
}

/** Keeps a server on the newest good certificate. Connections that are open keep the one that they began with. */
export class Keeper {
  validity: Validity | undefined;
  readonly #parts: Parts;
  #inUse = "";
  #fault: string | undefined;
  #refreshing = Promise.resolve();

  constructor(parts: Parts) {
    this.#parts = parts;
  }

  /** Throws, and leaves the server as it was, if what the supply holds cannot be used. */
  async load(): Promise<void> {
    const { server, supply, clientCaFile, logger } = this.#parts;
    const ca = clientCaFile && (await readCertificates("tls.clientCertificates.ca", clientCaFile));
    const identity = await supply.read();
    if (!identity || identity.cert + ca === this.#inUse) return;
    server.setSecureContext({ ...identity, ca });
    this.#inUse = identity.cert + ca;
    this.validity = validityOf(identity.cert);
    logger.info({ names: this.validity.names, expires: new Date(this.validity.until) }, "Serving a certificate");
  }

  /** One at a time, so that a slow read cannot put an older certificate back. */
  refresh(): Promise<void> {
    this.#refreshing = this.#refreshing.then(async () => {
      try {
        await this.load();
        this.#fault = undefined;
      } catch (error) {
        const fault = messageOf(error);
        if (fault !== this.#fault)
          this.#parts.logger.warn({ fault }, "Cannot load a new certificate, so the last one stays");
        this.#fault = fault;
      }
    });
    return this.#refreshing;
  }

  /** `wanted` names the certificate until there is one. */
  report(wanted: readonly string[]): Report {
    const { validity } = this;
    const expired = validity && validity.until < Date.now() ? "The certificate has expired." : undefined;
    const error = this.#fault ?? this.#parts.supply.fault ?? expired;
    return {
      kind: "certificate",
      name: (validity?.names ?? wanted).join(", "),
      state: error ? "failing" : validity ? "ok" : "starting",
      error,
      details: validity && { issuer: validity.issuer, expires: new Date(validity.until).toISOString() },
    };
  }
}
