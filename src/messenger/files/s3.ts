import type { Readable } from "node:stream";
import { S3 } from "@aws-sdk/client-s3";
import type { S3Config } from "../config.js";
import type { Blobs } from "./blobs.js";

/** Uses only plain puts, gets and deletes, which every S3-compatible store has. */
export class S3Blobs implements Blobs {
  readonly #client: S3;
  readonly #config: S3Config;

  constructor(config: S3Config) {
    const { region, endpoint, accessKeyId, secretAccessKey } = config;
    this.#config = config;
    this.#client = new S3({
      region,
      ...(endpoint && { endpoint, forcePathStyle: true }),
      ...(accessKeyId && secretAccessKey && { credentials: { accessKeyId, secretAccessKey } }),
      // Stores other than Amazon's often refuse the newer checksums.
      requestChecksumCalculation: "WHEN_REQUIRED",
      responseChecksumValidation: "WHEN_REQUIRED",
      // Slow downloads hold a socket each, and must not make others wait for one.
      requestHandler: {
        connectionTimeout: 10_000,
        socketTimeout: 120_000,
        httpAgent: { maxSockets: Number.POSITIVE_INFINITY },
        httpsAgent: { maxSockets: Number.POSITIVE_INFINITY },
      },
    });
  }

  async put(name: string, bytes: Uint8Array): Promise<void> {
    await this.#client.putObject({ ...this.#object(name), Body: bytes });
  }

  async *read(name: string, first: number, last: number): AsyncIterable<Uint8Array> {
    const { Body } = await this.#client.getObject({ ...this.#object(name), Range: `bytes=${first}-${last}` });
    yield* Body as Readable;
  }

  async remove(name: string): Promise<void> {
    await this.#client.deleteObject(this.#object(name));
  }

  close(): void {
    this.#client.destroy();
  }

  #object(name: string): { Bucket: string; Key: string } {
    return { Bucket: this.#config.bucket, Key: this.#config.prefix + name };
  }
}
