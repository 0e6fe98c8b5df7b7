import { createReadStream } from "node:fs";
import { mkdir, open, rm, writeFile } from "node:fs/promises";
import { dirname, join, resolve } from "node:path";
import type { Blobs } from "./blobs.js";

export class FolderBlobs implements Blobs {
  readonly #root: string;

  constructor(root: string) {
    this.#root = resolve(root);
  }

  async put(name: string, bytes: Uint8Array): Promise<void> {
    const path = this.#pathOf(name);
    const made = await mkdir(dirname(path), { recursive: true, mode: 0o700 });
    await writeFile(path, bytes, { mode: 0o600, flush: true });
    await syncFolder(dirname(path));
    if (made) await syncFolder(this.#root);
  }

  read(name: string, first: number, last: number): AsyncIterable<Uint8Array> {
    return createReadStream(this.#pathOf(name), { start: first, end: last });
  }

  remove(name: string): Promise<void> {
    return rm(this.#pathOf(name), { force: true });
  }

  /** Spread over 256 folders, so that none grows huge. */
  #pathOf(name: string): string {
    return join(this.#root, name.slice(0, 2), name);
  }
}

/** A new file's name is not durable until its folder is. Windows cannot open a folder, and does not need to. */
async function syncFolder(path: string): Promise<void> {
  if (process.platform === "win32") return;
  const folder = await open(path, "r");
  await folder.sync().finally(() => folder.close());
}
