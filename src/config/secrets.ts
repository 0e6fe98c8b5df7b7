import { randomBytes } from "node:crypto";
import { existsSync, linkSync, mkdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { messageOf } from "../wire/errors.js";
import type { Config } from "./schema.js";
import { ConfigError } from "./values.js";

export interface Secrets {
  readonly secret: string;
  readonly apiKey: string;
}

export const SECRETS_FILE = "secrets.json";

function generate(file: string): void {
  const random = () => randomBytes(32).toString("base64url");
  const draft = `${file}.${process.pid}`;
  const secrets: Secrets = { secret: random(), apiKey: `tw_${random()}` };
  writeFileSync(draft, `${JSON.stringify(secrets, null, 2)}\n`, { mode: 0o600, flush: true });
  try {
    // Unlike a rename, a link never replaces: of two commands that start together, both use the first one's secrets.
    linkSync(draft, file);
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code !== "EEXIST")
      writeFileSync(file, readFileSync(draft), { mode: 0o600, flag: "wx" });
  } finally {
    rmSync(draft);
  }
}

function read(file: string): Secrets {
  const text = readFileSync(file, "utf8").trim();
  try {
    const { secret, apiKey } = JSON.parse(text);
    if (secret?.length > 0 && apiKey?.length > 0) return { secret, apiKey };
  } catch {
    // The parser's message would quote the file.
  }
  throw new Error(`${SECRETS_FILE} must be JSON with "secret" and "apiKey". Delete it to have new ones made.`);
}

/** The configured secrets. What is not configured comes from the data folder, where it is made on first use. */
export function loadSecrets({ data, secret, apiKey }: Pick<Config, "data" | "secret" | "apiKey">): Secrets {
  if (secret && apiKey) return { secret, apiKey };
  const file = join(data, SECRETS_FILE);
  try {
    mkdirSync(data, { recursive: true, mode: 0o700 });
    if (!existsSync(file)) generate(file);
    const stored = read(file);
    return { secret: secret ?? stored.secret, apiKey: apiKey ?? stored.apiKey };
  } catch (cause) {
    throw new ConfigError(`Cannot use the data folder ${data}: ${messageOf(cause)}`, { cause });
  }
}

export const hasSecrets = (data: string): boolean => existsSync(join(data, SECRETS_FILE));
