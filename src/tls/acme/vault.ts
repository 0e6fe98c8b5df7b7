import { hkdfSync } from "node:crypto";
import { CompactEncrypt, compactDecrypt } from "jose";
import type { Lease } from "../../cluster/cluster.js";
import type { Core } from "../../core/core.js";
import type { Log } from "../../log/log.js";
import type { Statement } from "../../log/store.js";

const SCHEMA = [["CREATE TABLE tls_vault (name TEXT PRIMARY KEY, sealed TEXT NOT NULL)"]];

/** What the nodes share about certificates. It is encrypted, so that a copy of the store gives away no private key. */
export class Vault {
  readonly #log: Log;
  readonly #key: Uint8Array;

  private constructor(log: Log, secret: string) {
    this.#log = log;
    this.#key = new Uint8Array(hkdfSync("sha256", secret, "", "tidewire tls vault", 32));
  }

  static async open({ log, secrets }: Core): Promise<Vault> {
    await log.store.migrate("tls", SCHEMA);
    return new Vault(log, secrets.secret);
  }

  /** What was sealed under another `secret` counts as absent, and so is made again. */
  async get<Value>(name: string): Promise<Value | undefined> {
    const [row] = await this.#log.store.query({
      sql: "SELECT sealed FROM tls_vault WHERE name = ?",
      parameters: [name],
    });
    const opened = row && (await compactDecrypt(`${row.sealed}`, this.#key).catch(() => undefined));
    return opened && JSON.parse(new TextDecoder().decode(opened.plaintext));
  }

  async put(name: string, value: unknown, lease: Lease): Promise<void> {
    const plaintext = new TextEncoder().encode(JSON.stringify(value));
    const sealed = await new CompactEncrypt(plaintext)
      .setProtectedHeader({ alg: "dir", enc: "A256GCM" })
      .encrypt(this.#key);
    const sql =
      "INSERT INTO tls_vault (name, sealed) VALUES (?, ?) ON CONFLICT (name) DO UPDATE SET sealed = excluded.sealed";
    await this.#write({ sql, parameters: [name, sealed] }, lease);
  }

  remove(name: string, lease: Lease): Promise<void> {
    return this.#write({ sql: "DELETE FROM tls_vault WHERE name = ?", parameters: [name] }, lease);
  }

  async #write(statement: Statement, { guard }: Lease): Promise<void> {
    await this.#log.append({ drafts: [], statements: [...guard, statement] });
  }
}
