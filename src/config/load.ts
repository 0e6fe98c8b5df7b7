// Gathers settings for the command line: flags beat TIDEWIRE_* variables, which beat the file.
import { existsSync, readFileSync } from "node:fs";
import jsonc from "jsonc-parser";
import { messageOf } from "../wire/errors.js";
import { isObject } from "../wire/json.js";
import { type Config, parseConfig } from "./schema.js";
import { decodeText } from "./text.js";
import { ConfigError } from "./values.js";

const DEFAULT_FILE = "tidewire.json";

const variables = {
  TIDEWIRE_PORT: "port",
  TIDEWIRE_HOST: "host",
  TIDEWIRE_DATA: "data",
  TIDEWIRE_WORKERS: "workers",
  TIDEWIRE_SECRET: "secret",
  TIDEWIRE_API_KEY: "apiKey",
  TIDEWIRE_HEARTBEAT: "heartbeat",
  TIDEWIRE_STATIC: "static",
  TIDEWIRE_LOG_LEVEL: "logLevel",
  TIDEWIRE_STORE: "store",
  TIDEWIRE_BUS: "bus",
  TIDEWIRE_NAMESPACE: "namespace",
};

const listVariables = { TIDEWIRE_ORIGINS: "origins", TIDEWIRE_TRUST_PROXY: "trustProxy" };

export interface Flags {
  config?: string | undefined;
  data?: string | undefined;
  port?: string | undefined;
  host?: string | undefined;
  workers?: string | undefined;
}

function readText(file: string): string {
  let bytes: Buffer;
  try {
    bytes = readFileSync(file);
  } catch (cause) {
    throw new ConfigError(`Cannot read the configuration file: ${messageOf(cause)}`, { cause });
  }
  try {
    return decodeText(bytes);
  } catch (cause) {
    throw new ConfigError(`${file} is neither UTF-8 nor UTF-16. Save it as UTF-8.`, { cause });
  }
}

/** By the text that the parser stopped at. */
const HINTS = [
  [/^['‘’“”„]/, 'Use straight double quotes, as in "port".'],
  [/^[^"]*[\p{Zs}\p{Cf}\p{Cc}]/u, "There is an invisible character, such as a no-break space. Type the line again."],
  [/^".*\\/, "Write / or \\\\ for each backslash."],
  [/^#/, "Start a comment with //."],
] as const;

function placeOf(text: string, offset: number): string {
  const lines = text.slice(0, offset).split(/\r\n?|\n/);
  return `line ${lines.length}, column ${(lines.at(-1)?.length ?? 0) + 1}`;
}

/** JSON would let the later one win in silence. */
function findRepeatedKey({ type, children = [] }: jsonc.Node): jsonc.Node | undefined {
  const keys = type === "object" ? children.map((property) => property.children?.[0]) : [];
  const repeat = keys.find((key, index) => keys.slice(0, index).some((earlier) => earlier?.value === key?.value));
  return repeat ?? children.map(findRepeatedKey).find(Boolean);
}

function readFile(file: string): Record<string, unknown> {
  const text = readText(file);
  const errors: jsonc.ParseError[] = [];
  const tree = jsonc.parseTree(text, errors, { allowTrailingComma: true, allowEmptyContent: true });
  const [first] = errors;
  if (first) {
    const problem = jsonc.printParseErrorCode(first.error).replace(/\B[A-Z]/g, " $&");
    const hint = HINTS.find(([pattern]) => pattern.test(text.slice(first.offset, first.offset + first.length)))?.[1];
    const place = placeOf(text, first.offset);
    throw new ConfigError(`${file} is not valid JSON at ${place}: ${problem.toLowerCase()}.${hint ? ` ${hint}` : ""}`);
  }
  const repeat = tree && findRepeatedKey(tree);
  if (repeat)
    throw new ConfigError(`${file} sets "${repeat.value}" again at ${placeOf(text, repeat.offset)}. Keep one.`);
  const settings: unknown = tree ? jsonc.getNodeValue(tree) : {};
  if (!isObject(settings)) throw new ConfigError(`${file} must hold one JSON object.`);
  return settings;
}

function expand(value: unknown, env: NodeJS.ProcessEnv): unknown {
  if (Array.isArray(value)) return value.map((each) => expand(each, env));
  if (isObject(value)) return Object.fromEntries(Object.entries(value).map(([key, each]) => [key, expand(each, env)]));
  if (typeof value !== "string") return value;
  return value.replace(/\$\{(\w+)\}/g, (_, name: string) => {
    const found = env[name];
    if (found === undefined) throw new ConfigError(`The configuration reads the variable ${name}, which is not set.`);
    return found;
  });
}

function configFile({ config }: Flags, env = process.env): string | undefined {
  return config ?? (env.TIDEWIRE_CONFIG || (existsSync(DEFAULT_FILE) ? DEFAULT_FILE : undefined));
}

export function loadConfig(flags: Flags, env = process.env): Config {
  const { data, port, host, workers } = flags;
  const file = configFile(flags, env);
  const settings = expand(file === undefined ? {} : readFile(file), env) as Record<string, unknown>;
  for (const [name, key] of Object.entries(variables)) {
    // `set` on Windows and files with CRLF leave white space behind. Others sign with the secret as it stands.
    const value = key === "secret" ? env[name] : env[name]?.trim();
    if (value) settings[key] = value;
  }
  for (const [name, key] of Object.entries(listVariables))
    if (env[name]) settings[key] = env[name].trim().split(/\s*,\s*/);
  for (const [key, value] of Object.entries({ data, port, host, workers }))
    if (value !== undefined) settings[key] = value;
  return { ...parseConfig(settings), file };
}
