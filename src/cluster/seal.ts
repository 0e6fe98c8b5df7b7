// Nodes pass each other clients' tokens and admins' orders, on a Redis or a database that others may use too.
import { createCipheriv, createDecipheriv, hkdfSync, randomBytes } from "node:crypto";

const CIPHER = "aes-256-gcm";
const NONCE_BYTES = 12;
const TAG_BYTES = 16;

/** Encrypts and signs with a key that comes from the deployment's secret. */
export class Seal {
  readonly #key: Buffer;

  constructor(secret: string, namespace: string) {
    this.#key = Buffer.from(hkdfSync("sha256", secret, namespace, "tidewire cluster mail", 32));
  }

  close(parts: readonly Buffer[]): string {
    const nonce = randomBytes(NONCE_BYTES);
    const cipher = createCipheriv(CIPHER, this.#key, nonce);
    const body = [cipher.update(Buffer.concat(parts)), cipher.final()];
    return Buffer.concat([nonce, cipher.getAuthTag(), ...body]).toString("base64");
  }

  /** Undefined unless `text` was sealed with the same secret. */
  open(text: string): Buffer | undefined {
    const bytes = Buffer.from(text, "base64");
    try {
      const decipher = createDecipheriv(CIPHER, this.#key, bytes.subarray(0, NONCE_BYTES), {
        authTagLength: TAG_BYTES,
      });
      decipher.setAuthTag(bytes.subarray(NONCE_BYTES, NONCE_BYTES + TAG_BYTES));
      const plain = decipher.update(bytes.subarray(NONCE_BYTES + TAG_BYTES));
      decipher.final();
      return plain;
    } catch {
      return undefined;
    }
  }
}
