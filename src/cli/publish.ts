import type { Command } from "commander";
import { findServer, type ServerFlags, withServer } from "./options.js";

interface Flags extends ServerFlags {
  event?: string | undefined;
  encoding?: string | undefined;
}

export function register(program: Command): void {
  withServer(program.command("publish"))
    .description("Publish a message, or one for each line of standard input, and print the receipts.")
    .argument("<channel>", "where to publish")
    .argument("[data]", "JSON if it parses, else text (default: each line of standard input that is not blank)")
    .option("--event <name>", "the event name of each message")
    .option("--encoding <name>", "of standard input, such as windows-1252 (default: UTF-8 or UTF-16, detected)")
    .action(async (channel: string, data: string | undefined, flags: Flags) => {
      const { publishAll } = await import("./messaging/publishing.js");
      const { readLines } = await import("./messaging/lines.js");
      const server = findServer(flags);
      const lines = data === undefined ? readLines(process.stdin, flags.encoding) : [[{ text: data }]];
      try {
        await publishAll(server, channel, lines, flags.event);
      } finally {
        // After a failure, whatever feeds it would otherwise keep the process waiting.
        if (data === undefined) process.stdin.destroy();
      }
    });
}
