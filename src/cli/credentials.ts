import type { Command } from "commander";
import type { TokenOptions } from "../access/tokens.js";
import { type Flags, loadConfig } from "../config/load.js";
import { loadSecrets } from "../config/secrets.js";
import { ConfigError } from "../config/values.js";
import { messageOf } from "../wire/errors.js";
import { withSettings } from "./options.js";

const collect = (value: string, earlier: string[] = []) => [...earlier, value];

export function register(program: Command): void {
  withSettings(program.command("token"))
    .description("Print a token for a user.")
    .requiredOption("--user <id>", "whose token it is")
    .option("--subscribe <pattern>", "a name or pattern that it may read, whatever the rules say; repeatable", collect)
    .option("--publish <pattern>", "a name or pattern that it may publish to; repeatable", collect)
    .option("--expires <duration>", "how long it lasts", "1h")
    .addHelpText("after", "\nExample:\n  tidewire token --user ada --subscribe 'chat.*' --publish chat.lobby")
    .action(async (flags: Flags & TokenOptions) => {
      const { Tokens } = await import("../access/tokens.js");
      const tokens = new Tokens(loadSecrets(loadConfig(flags)).secret);
      const token = await tokens.sign(flags).catch((cause) => Promise.reject(new ConfigError(messageOf(cause))));
      console.log(token);
    });

  withSettings(program.command("api-key"))
    .description("Print the API key, for curl and the console.")
    .action((flags: Flags) => console.log(loadSecrets(loadConfig(flags)).apiKey));
}
