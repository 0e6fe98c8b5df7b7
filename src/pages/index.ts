import { statSync } from "node:fs";
import { resolve } from "node:path";
import { ConfigError } from "../config/values.js";
import type { Core, Feature } from "../core/core.js";
import { mountBuiltPage } from "./built-page.js";
import { mountClientScript } from "./client-script.js";
import { serveFolder } from "./folder.js";

export const start: Feature = (core) => {
  mountClientScript(core, "/v1/client.js", "web/client.js");
  mountClientScript(core, "/v1/client/tabs.js", "web/tabs.js");
  if (core.config.static === undefined) mountBuiltPage(core, "/", "welcome");
  else mountStatic(core, resolve(core.config.static));
  return undefined;
};

function mountStatic({ router, config }: Core, folder: string): void {
  if (!statSync(folder, { throwIfNoEntry: false })?.isDirectory()) {
    throw new ConfigError(`Bad configuration: "static" must be a folder, and ${folder} is not one.`);
  }
  // With "static": ".", the secrets would otherwise be a page like any other.
  const secrets = [config.data, config.file, "tidewire.json", config.tls?.key];
  const withheld = secrets.flatMap((path) => (path ? [resolve(path)] : []));
  router.mount("/*", serveFolder(folder, "/", { withheld }));
}
