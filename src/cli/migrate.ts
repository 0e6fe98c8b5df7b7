import { join } from "node:path";
import type { Command } from "commander";
import { type Flags, loadConfig } from "../config/load.js";
import { SECRETS_FILE } from "../config/secrets.js";
import { ConfigError } from "../config/values.js";
import type { Progress } from "../log/move.js";
import { withSettings } from "./options.js";

const BAR_WIDTH = 30;

/** Redraws one line on a terminal. Elsewhere it prints a line for each tenth. */
function progressBar(): Progress {
  let tenths = -1;
  return (done, total) => {
    const share = total === 0 ? 1 : done / total;
    const bar = "#".repeat(Math.floor(share * BAR_WIDTH)).padEnd(BAR_WIDTH, "-");
    const line = `[${bar}] ${Math.floor(share * 100)}%  ${done} of ${total} messages`;
    if (process.stderr.isTTY) process.stderr.write(`\r${line}${share === 1 ? "\n" : ""}`);
    else if (Math.floor(share * 10) > tenths) console.error(line);
    tenths = Math.floor(share * 10);
  };
}

export function register(program: Command): void {
  withSettings(program.command("migrate"))
    .description("Copy the data folder's store into PostgreSQL. Stop the server first. Clients' cursors stay valid.")
    .requiredOption("--to <url>", "the database, as postgres://user:password@host/name")
    .action(async (flags: Flags & { to: string }) => {
      if (!/^postgres(ql)?:\/\//.test(flags.to))
        throw new ConfigError("--to must be a URL that starts with postgres://");
      const { data, namespace } = loadConfig(flags);
      const { moveToPostgres } = await import("../log/move.js");
      const count = await moveToPostgres(data, { store: flags.to, namespace }, progressBar());
      console.log(`Copied ${count} messages. The data folder is unchanged.
Now set "store" in the configuration. To keep tokens valid, set "secret" and "apiKey" as they were;
if they were generated, they are in ${join(data, SECRETS_FILE)}.`);
    });
}
