// One node orders and renews the certificate. Every node serves it, and answers its challenges, from the store.
import { createHash } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import type { Lease } from "../../cluster/cluster.js";
import type { Core } from "../../core/core.js";
import { messageOf } from "../../wire/errors.js";
import type { AcmeConfig } from "../config.js";
import { type Identity, readCertificates, type Supply, validityOf } from "../identity.js";
import { addAtCloudflare } from "./cloudflare.js";
import { addByCommand } from "./command.js";
import { newKey, orderCertificate } from "./order.js";
import type { Proof, Solver } from "./solver.js";
import { Vault } from "./vault.js";

const HOUR_MS = 3_600_000;
/** Authorities limit failed orders, so the pause after one triples each time, up to an hour. */
const FIRST_RETRY_MS = 5000;

/** With a third of its life left: 30 days for a 90-day certificate, and still sensible for a 6-day one. */
function renewalTime({ cert }: Identity): number {
  const { from, until } = validityOf(cert);
  return until - (until - from) / 3;
}

class AcmeSupply implements Supply {
  fault: string | undefined;
  readonly #core: Core;
  readonly #config: AcmeConfig;
  readonly #vault: Vault;
  readonly #ca: string | undefined;
  /** Names the certificate, its lease and its news. Other domains or another authority make another certificate. */
  readonly #name: string;

  constructor(core: Core, config: AcmeConfig, vault: Vault, ca: string | undefined) {
    this.#core = core;
    this.#config = config;
    this.#vault = vault;
    this.#ca = ca;
    const subject = [config.directory, ...config.domains.toSorted()].join(" ");
    this.#name = `certificate:${createHash("sha256").update(subject).digest("hex").slice(0, 32)}`;
  }

  read(): Promise<Identity | undefined> {
    return this.#vault.get(this.#name);
  }

  answer(token: string): Promise<string | undefined> {
    return this.#vault.get(`challenge:${token}`);
  }

  start(changed: () => Promise<void>): () => Promise<void> {
    this.#core.cluster.handle(this.#name, changed);
    return this.#core.cluster.lead(this.#name, (lease) => this.#keepRenewing(lease));
  }

  async #keepRenewing(lease: Lease): Promise<void> {
    const { signal } = lease;
    let failures = 0;
    while (!signal.aborted) {
      let pause: number;
      try {
        pause = (await this.#renewIfDue(lease)) - Date.now();
        failures = 0;
        this.fault = undefined;
      } catch (error) {
        if (signal.aborted) break;
        pause = FIRST_RETRY_MS * 3 ** failures++;
        this.fault = messageOf(error);
        this.#core.logger.error({ fault: this.fault }, "Cannot get a certificate, and will try again");
      }
      await sleep(Math.max(0, Math.min(pause, HOUR_MS)), undefined, { signal }).catch(() => {});
    }
    this.fault = undefined;
  }

  /** Returns when the certificate that is now stored falls due. */
  async #renewIfDue(lease: Lease): Promise<number> {
    const stored = await this.read();
    if (stored && renewalTime(stored) > Date.now()) return renewalTime(stored);

    const { logger, cluster } = this.#core;
    logger.info({ domains: this.#config.domains }, "Ordering a certificate");
    const identity = await orderCertificate({
      config: this.#config,
      ca: this.#ca,
      accountKey: await this.#accountKey(lease),
      solver: this.#solver(lease),
      signal: lease.signal,
      logger,
    });
    await this.#vault.put(this.#name, identity, lease);
    await cluster.askAll(this.#name);
    if (renewalTime(identity) <= Date.now())
      throw new Error("A new certificate is already due for renewal. Check the clock.");
    return renewalTime(identity);
  }

  async #accountKey(lease: Lease): Promise<string> {
    const name = `account:${this.#config.directory}`;
    const stored = await this.#vault.get<string>(name);
    if (stored) return stored;
    const key = await newKey();
    await this.#vault.put(name, key, lease);
    return key;
  }

  #solver(lease: Lease): Solver {
    const { dns } = this.#config;
    if (dns) {
      const { cloudflare, command = [], wait } = dns;
      const present = (proof: Proof) =>
        cloudflare ? addAtCloudflare(cloudflare, proof, lease.signal) : addByCommand(command, proof, lease.signal);
      return { type: "dns-01", wait, present };
    }
    const present = async ({ token, value }: Proof) => {
      await this.#vault.put(`challenge:${token}`, value, lease);
      return () => this.#vault.remove(`challenge:${token}`, lease);
    };
    return { type: "http-01", wait: 0, present };
  }
}

export async function fromAuthority(core: Core, config: AcmeConfig): Promise<Supply> {
  const ca = config.directoryCa && (await readCertificates("tls.acme.directoryCa", config.directoryCa));
  return new AcmeSupply(core, config, await Vault.open(core), ca);
}
