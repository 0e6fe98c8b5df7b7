import { createHash } from "node:crypto";
import { readFile } from "node:fs/promises";
import { gzipSync } from "node:zlib";
import type { Core } from "../core/core.js";
import { builtFile } from "../core/files.js";

async function load(file: string) {
  const plain = await readFile(builtFile(file));
  return {
    plain,
    zipped: gzipSync(plain, { level: 9 }),
    tag: `W/"${createHash("sha256").update(plain).digest("base64url")}"`,
  };
}

/** Serves a built ES module that a page on any site may import. */
export function mountClientScript({ router }: Core, path: string, file: string): void {
  let script: Awaited<ReturnType<typeof load>> | undefined;
  router.mount(path, {
    anyOrigin: true,
    async request({ request: { headers } }, response) {
      script ??= await load(file);
      const zips = /\bgzip\b(?!\s*;\s*q=0(\.0*)?\s*(,|$))/.test(headers["accept-encoding"] ?? "");
      if (!response.hasHeader("access-control-allow-origin")) response.setHeader("access-control-allow-origin", "*");
      response
        .setHeader("vary", "Origin, Accept-Encoding")
        .setHeader("cache-control", "no-cache")
        .setHeader("etag", script.tag);
      if (headers["if-none-match"] === script.tag) return void response.writeHead(304).end();
      if (zips) response.setHeader("content-encoding", "gzip");
      response.setHeader("content-type", "text/javascript; charset=utf-8").end(zips ? script.zipped : script.plain);
    },
  });
}
