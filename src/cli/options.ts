// The options that commands share.
import type { Command } from "commander";
import { type Flags, loadConfig } from "../config/load.js";
import { hasSecrets, loadSecrets } from "../config/secrets.js";
import { ConfigError } from "../config/values.js";
import { isLoopback } from "../http/address.js";

export interface ServerFlags extends Flags {
  url?: string | undefined;
  apiKey?: string | undefined;
  token?: string | undefined;
}

export function withSettings(command: Command): Command {
  return command
    .option("--data <dir>", "the data folder (default: ./tidewire-data)")
    .option("--config <file>", "the configuration file (default: ./tidewire.json, if there is one)");
}

export function withServer(command: Command): Command {
  return withSettings(command)
    .option("--url <url>", "the server (default: the one that the configuration describes)")
    .option("--api-key <key>", "the API key (default: the local one, for a server on this machine)")
    .option("--token <token>", "a user's token, in place of the API key");
}

/** The server that a command should call, and its credential. A key found locally is sent to loopback only. */
export function findServer(flags: ServerFlags): { url: string; apiKey?: string; token?: string } {
  if (flags.apiKey !== undefined && flags.token !== undefined)
    throw new ConfigError("Give --api-key or --token, not both.");
  const config = loadConfig({ config: flags.config, data: flags.data });
  const host = config.host === "0.0.0.0" || config.host === "::" ? "127.0.0.1" : config.host;
  const local = `${config.tls ? "https" : "http"}://${host.includes(":") ? `[${host}]` : host}:${config.port}`;
  const url = flags.url ?? (process.env.TIDEWIRE_URL || local);
  if (!URL.canParse(url) || !/^(http|ws)s?:/i.test(url)) {
    throw new ConfigError("--url must be a URL such as http://127.0.0.1:7400.");
  }

  if (flags.token !== undefined) return { url, token: flags.token };
  if (flags.apiKey !== undefined) return { url, apiKey: flags.apiKey };
  const { hostname } = new URL(url);
  if (hostname !== "localhost" && !isLoopback(hostname.replace(/^\[|\]$/g, ""))) return { url };
  return { url, apiKey: config.apiKey ?? (hasSecrets(config.data) ? loadSecrets(config).apiKey : undefined) };
}
