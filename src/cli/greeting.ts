import { resolve } from "node:path";
import type { Config } from "../config/schema.js";

const quoted = (word: string) => (/^[\w./:@=-]+$/.test(word) ? word : `'${word.replaceAll("'", "'\\''")}'`);

/** What `serve` prints once it is ready. The commands work from any folder, and hold no secret. */
export function greeting(listening: string, config: Config): string {
  const ready = `Tidewire is ready at ${listening}`;
  // A certificate names a domain, not the address that the server listens on.
  const domain = config.tls?.acme?.domains.find((name) => !name.startsWith("*"));
  const url = domain
    ? new URL(`https://${domain}:${config.tls?.publicPort ?? new URL(listening).port}`).origin
    : listening;
  const where = ["--url", url, "--data", resolve(config.data)];
  if (config.file) where.push("--config", resolve(config.file));
  const command = (...words: string[]) => ["node", process.argv[1] as string, ...words, ...where].map(quoted).join(" ");

  return `${ready}

Watch a channel, in another terminal or at ${url}/?channel=public.demo
  ${command("subscribe", "public.demo")}

Publish to it:
  ${command("publish", "public.demo", '{"hello":"world"}')}

The console is at ${url}/console/ and takes the key that "tidewire api-key" prints.`;
}
