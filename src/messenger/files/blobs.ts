import { join } from "node:path";
import type { MessengerConfig } from "../config.js";
import { FolderBlobs } from "./folder.js";

/** Holds the parts of files. A blob is written once, under a name that the server makes, and never changed. */
export interface Blobs {
  /** Resolves once it is durable. */
  put(name: string, bytes: Uint8Array): Promise<void>;
  /** Bytes `first` to `last`, inclusive. */
  read(name: string, first: number, last: number): AsyncIterable<Uint8Array>;
  /** Does nothing if it is not there. */
  remove(name: string): Promise<void>;
  close?(): void;
}

export async function openBlobs({ folder, s3 }: MessengerConfig["files"], data: string): Promise<Blobs> {
  if (!s3) return new FolderBlobs(folder ?? join(data, "files"));
  const { S3Blobs } = await import("./s3.js");
  return new S3Blobs(s3);
}
