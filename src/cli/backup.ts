import type { Command } from "commander";
import { type Flags, loadConfig } from "../config/load.js";
import { ConfigError } from "../config/values.js";
import { withSettings } from "./options.js";

function dataFolder(flags: Flags): string {
  const { store, data } = loadConfig(flags);
  if (store) throw new ConfigError("This server keeps its messages in PostgreSQL. Use pg_dump and pg_restore.");
  return data;
}

export function register(program: Command): void {
  withSettings(program.command("backup <file>"))
    .description("Copy the data folder into one file, secrets and uploads included. The server may be running.")
    .action(async (file: string, flags: Flags) => {
      await (await import("../log/sqlite/backup.js")).backUp(dataFolder(flags), file);
      console.log(`Backed up to ${file}`);
    });

  withSettings(program.command("restore <file>"))
    .description("Fill a data folder that is empty or missing from a backup.")
    .action(async (file: string, flags: Flags) => {
      const data = dataFolder(flags);
      await (await import("../log/sqlite/backup.js")).restore(file, data);
      console.log(`Restored to ${data}`);
    });
}
