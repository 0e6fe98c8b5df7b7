import { parseConfig } from "../../src/config/schema.js";
import type { Core } from "../../src/core/core.js";
import { assemble } from "../../src/server/assemble.js";
import { listen } from "../../src/server/listen.js";
import { backEnd } from "./api.js";
import { afterTest, freePort, tempDir } from "./machine.js";

export { wideOpen } from "./api.js";

/** A server in this process. `options` go to `assemble`. It keeps its port and data across `restart`. */
export async function startServer(settings: any = {}, options = {}) {
  const data = settings.data ?? tempDir();
  const port = settings.port || (await freePort());
  let close: (() => Promise<unknown>) | undefined;

  const server = {
    url: "",
    port,
    data,
    core: undefined as unknown as Core,
    /** After `stop`. `changes` replace settings. */
    async start(changes = {}) {
      const assembly = await assemble(parseConfig({ logLevel: "error", ...settings, data, port, ...changes }), options);
      const listener = await listen(assembly.core, { port, host: "127.0.0.1" }).catch(async (error) => {
        await assembly.close();
        throw error;
      });
      close = () => Promise.all([listener.close(), assembly.close()]);
      Object.assign(server, { url: listener.url, core: assembly.core });
    },
    async stop() {
      const closing = close?.();
      close = undefined;
      await closing;
    },
    async restart(changes = {}) {
      await server.stop();
      await server.start(changes);
    },
  };
  await server.start();
  afterTest(server.stop);
  return Object.assign(server, backEnd(server, server.core.secrets));
}
