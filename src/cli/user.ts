import { randomBytes } from "node:crypto";
import { buffer } from "node:stream/consumers";
import type { Command } from "commander";
import { loadConfig } from "../config/load.js";
import type { Config } from "../config/schema.js";
import { decodeText } from "../config/text.js";
import { ConfigError } from "../config/values.js";
import { messageOf } from "../wire/errors.js";
import { findServer, type ServerFlags, withServer } from "./options.js";

interface AddFlags extends ServerFlags {
  name?: string;
  admin?: boolean;
  password?: string;
  passwordStdin?: boolean;
  temporary?: boolean;
}

async function givenPassword({ password, passwordStdin }: AddFlags): Promise<string | undefined> {
  if (!passwordStdin) return password;
  if (password !== undefined) throw new ConfigError("Give --password or --password-stdin, not both.");
  const lines = decodeText(await buffer(process.stdin)).split(/\r\n|\r|\n/);
  return lines.find((line) => line.trim() !== "") ?? "";
}

/** With the server stopped, the command opens the store itself, and serves its own request on a free loopback port. */
async function withOwnServer(flags: ServerFlags, use: (url: string, apiKey: string) => Promise<void>): Promise<void> {
  const { assemble } = await import("../server/assemble.js");
  const { listen } = await import("../server/listen.js");
  const config = loadConfig({ config: flags.config, data: flags.data });
  const { messengerSchema } = await import("../messenger/config.js");
  const messenger = config.messenger ?? messengerSchema.parse({});
  const quiet: Config = {
    ...config,
    messenger,
    tls: undefined,
    sources: [],
    webhooks: [],
    logLevel: "error",
  };
  const assembly = await assemble(quiet).catch((cause) => {
    throw new Error(`${messageOf(cause)} If the server is running at another address, give --url.`, { cause });
  });
  try {
    const listener = await listen(assembly.core, { host: "127.0.0.1", port: 0 });
    await use(listener.url, assembly.core.secrets.apiKey).finally(() => listener.close());
  } finally {
    await assembly.close();
  }
}

function isNotListening(error: unknown): boolean {
  return (
    error instanceof Error && ((error as NodeJS.ErrnoException).code === "ECONNREFUSED" || isNotListening(error.cause))
  );
}

async function add(id: string, flags: AddFlags): Promise<void> {
  const { ClientError, connect } = await import("../client/messenger/node.js");
  const given = await givenPassword(flags);
  const password = given ?? randomBytes(12).toString("base64url");
  const user = {
    id,
    name: flags.name,
    password,
    admin: flags.admin,
    temporary: flags.temporary ?? given === undefined,
  };
  const create = async (url: string, credential: object) =>
    void (await connect(url, credential).admin.createUser(user));

  const { url, ...credential } = findServer(flags);
  try {
    await create(url, credential).catch((error) => {
      if (!isNotListening(error) || (flags.url ?? flags.token ?? process.env.TIDEWIRE_URL)) throw error;
      return withOwnServer(flags, (own, apiKey) => create(own, { apiKey }));
    });
  } catch (error) {
    if (!(error instanceof ClientError)) throw error;
    if (error.code === "not_found")
      throw new ConfigError('The server has no messenger. Add "messenger": {} to its configuration.');
    throw error.code === "bad_request" ? new ConfigError(error.message) : error;
  }
  console.error(
    `Added ${id}.${given === undefined ? " Their temporary password, to be replaced when they first sign in:" : ""}`,
  );
  if (given === undefined) console.log(password);
}

export function register(program: Command): void {
  const user = program.command("user").description("Manage the messenger's users.");
  withServer(user.command("add"))
    .description("Add a user, whether or not the server is running. With no password given, it prints a temporary one.")
    .argument("<id>", "what they sign in with")
    .option("--name <name>", "what others see (default: the id)")
    .option("--admin", "let them manage users and rooms, and use the console")
    .option("--password <password>", "their password; other programs on this machine can see it")
    .option("--password-stdin", "read their password from standard input")
    .option("--temporary", "make them replace the password when they first sign in")
    .addHelpText("after", "\nExample:\n  tidewire user add ada --name 'Ada Lovelace' --admin")
    .action(add);
}
