import { type Command, Option } from "commander";
import { wholeNumber } from "./messaging/arguments.js";
import type { PrintOptions } from "./messaging/printing.js";
import { findServer, type ServerFlags, withServer } from "./options.js";

export function register(program: Command): void {
  withServer(program.command("subscribe"))
    .description("Print the messages of channels or patterns, one a line. It reconnects by itself.")
    .argument("<channel...>", "names, or patterns such as 'orders.*'")
    .option("--after <cursor>", 'start after this cursor, or with "start" at the oldest message kept')
    .addOption(
      new Option("--last <n>", "start with the newest n messages of each").argParser(wholeNumber(0)).conflicts("after"),
    )
    .option("--count <n>", "exit after n messages", wholeNumber(1))
    .action(async (channels: string[], flags: ServerFlags & PrintOptions) => {
      const { printMessages } = await import("./messaging/printing.js");
      await printMessages(findServer(flags), channels, flags);
    });
}
