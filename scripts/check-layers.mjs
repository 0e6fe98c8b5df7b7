// Keeps the arrows pointing one way: a part of src/ may import only from the layers before its own.
import { readdirSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path/posix";

/** A file belongs to the longest entry that its path starts with. Parts of one layer may not import each other. */
const layers = [
  ["wire/"],
  ["client/", "core/files", "config/values", "config/text", "observe/", "cluster/cluster"],
  ["config/"],
  ["log/", "transports/"],
  ["access/"],
  ["hub/", "http/"],
  ["core/", "cluster/", "bench/"],
  ["rest/", "pages/", "tls/", "protocols/"],
  ["presence/"],
  ["sinks/", "sources/"],
  [
    "protocols/native/",
    "protocols/glue/",
    "protocols/socketio/",
    "protocols/pusher/",
    "protocols/pubnub/",
    "messenger/",
    "admin/",
  ],
  ["server/"],
  ["library/", "cluster/primary", "cluster/worker"],
  ["cli/", "index."],
  ["bench/server-main"],
];

const parts = layers.flatMap((layer, rank) => layer.map((prefix) => ({ prefix, rank })));
const partOf = (file) =>
  parts.filter(({ prefix }) => file.startsWith(prefix)).sort((a, b) => b.prefix.length - a.prefix.length)[0];

/** A part's settings, which the configuration gathers from everywhere. They load none of its code. */
const isSettings = (file) => /(^|\/)(config|mount-path)\.[jt]s$/.test(file);

const faults = [];
for (const file of readdirSync("src", { recursive: true }).filter((name) => name.endsWith(".ts"))) {
  const from = partOf(file);
  if (!from) faults.push(`src/${file} is in no layer. Add its folder to scripts/check-layers.mjs.`);
  const imports = readFileSync(`src/${file}`, "utf8").matchAll(
    /(?:^(?:import|export) (?!type )[^;]*?from |import\()"(\.[^"]+)"/gm,
  );
  for (const [, specifier] of from ? imports : []) {
    const target = join(dirname(file), specifier);
    const to = partOf(target);
    if (to && to !== from && to.rank >= from.rank && !isSettings(target))
      faults.push(`src/${file} may not import src/${target}`);
  }
}
for (const fault of faults) console.error(fault);
process.exitCode = faults.length > 0 ? 1 : 0;
