import { statSync } from "node:fs";
import type { Command } from "commander";
import { type Flags, loadConfig } from "../config/load.js";
import type { Config } from "../config/schema.js";
import { ConfigError } from "../config/values.js";
import { messageOf } from "../wire/errors.js";
import { greeting } from "./greeting.js";
import { withSettings } from "./options.js";

export function register(program: Command): void {
  withSettings(program.command("serve"))
    .description("Run the server. SIGTERM stops it cleanly, and SIGHUP reloads the channel rules.")
    .option("--port <port>", "the port; 0 picks a free one (default: 7400)")
    .option("--host <host>", "the address to listen on; 0.0.0.0 opens it to the network (default: 127.0.0.1)")
    .option("--workers <count>", "how many processes serve clients (default: 1)")
    .action(serve);

  withSettings(program.command("check"))
    .description("Check the configuration, without starting anything.")
    .action(async (flags: Flags) => {
      const { tls } = loadChecked(flags);
      if (tls) await (await import("../tls/check.js")).checkTlsFiles(tls);
      console.log("The configuration is valid.");
    });
}

function loadChecked(flags: Flags): Config {
  const config = loadConfig(flags);
  if (config.static !== undefined && !statSync(config.static, { throwIfNoEntry: false })?.isDirectory()) {
    throw new ConfigError(`Bad configuration: "static" names ${config.static}, which is not a folder.`);
  }
  return config;
}

async function serve(flags: Flags): Promise<void> {
  const config = loadChecked(flags);
  // From the very start, so that a signal that comes early still stops it cleanly.
  const stopRequested = new Promise((resolve) => process.on("SIGTERM", resolve).on("SIGINT", resolve));
  const server =
    config.workers > 1
      ? await (await import("../cluster/primary.js")).superviseWorkers(config, flags)
      : await (await import("../server/run.js")).runServer(config, flags);

  process.on("SIGHUP", () => {
    server.reload().then(
      () => console.error("The channel rules were reloaded."),
      (error) => console.error(`The channel rules stay as they were. ${messageOf(error)}`),
    );
  });
  // A reader of our output that has gone away is no reason to drop every client.
  for (const stream of [process.stdout, process.stderr]) stream.on("error", () => {});
  console.log(greeting(server.url, config));

  await stopRequested;
  process.once("SIGINT", () => process.exit(1));
  await server.close();
}
