#!/usr/bin/env node
import { Command, CommanderError } from "commander";
import { ConfigError } from "../config/values.js";
import { version } from "../core/files.js";
import { messageOf } from "../wire/errors.js";
import * as backup from "./backup.js";
import * as bench from "./bench.js";
import * as credentials from "./credentials.js";
import * as migrate from "./migrate.js";
import * as publish from "./publish.js";
import * as serve from "./serve.js";
import * as subscribe from "./subscribe.js";
import * as user from "./user.js";

const FAILED = 1;
const WRONG_CALL = 2;

const program = new Command("tidewire")
  .description("Pushes events to browsers, apps and devices, and keeps them for those who were away.")
  .version(version)
  .showHelpAfterError("Add --help to see how to call it.")
  .addHelpText("after", "\nExit status: 0 done, 1 failed, 2 wrong call or configuration.")
  .exitOverride();

for (const commands of [serve, publish, subscribe, credentials, user, backup, migrate, bench])
  commands.register(program);

try {
  await program.parseAsync();
} catch (error) {
  if (error instanceof CommanderError) {
    process.exitCode = error.exitCode === 0 ? 0 : WRONG_CALL;
  } else {
    console.error(`tidewire: ${messageOf(error)}`);
    process.exitCode = error instanceof ConfigError ? WRONG_CALL : FAILED;
  }
}
