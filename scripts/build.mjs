// Builds dist/: the server file for file, and the browser client and pages as bundles. Types come from tsc.
import { existsSync, mkdirSync, readdirSync, readFileSync, renameSync, writeFileSync } from "node:fs";
import { dirname } from "node:path";
import { build } from "esbuild";

/** Lets tests of one part run while another does not compile. */
const keepGoing = process.argv.includes("--keep-going");

const browser = { bundle: true, minify: true, format: "esm", target: "es2022", tsconfig: "web/tsconfig.json" };

const server = {
  entryPoints: ["src/**/*.ts"],
  outbase: "src",
  outdir: "dist",
  platform: "node",
  target: "node20",
  format: "esm",
};

const client = {
  ...browser,
  entryPoints: { client: "src/client/index.ts", tabs: "src/client/tabs.ts" },
  outdir: "dist/web",
};

/** Each folder of web/ with an index.html is a page, whose script is main.ts or main.tsx. */
const pages = readdirSync("web")
  .filter((name) => existsSync(`web/${name}/index.html`))
  .map((name) => ({
    ...browser,
    entryPoints: readdirSync(`web/${name}`)
      .filter((file) => /^(main\.tsx?|sw\.ts)$|\.(html|svg|png|webmanifest)$/.test(file))
      .map((file) => `web/${name}/${file}`),
    loader: { ".html": "copy", ".svg": "copy", ".png": "copy", ".webmanifest": "copy" },
    outdir: `dist/web/${name}`,
  }));

/** Replaces a file whole, and only if it differs, so that a server starting meanwhile never reads half of one. */
function save({ path, contents }) {
  if (existsSync(path) && readFileSync(path).equals(contents)) return;
  mkdirSync(dirname(path), { recursive: true });
  const draft = `${path}.${process.pid}`;
  writeFileSync(draft, contents, { mode: contents[0] === 0x23 && contents[1] === 0x21 ? 0o755 : 0o644 });
  renameSync(draft, path);
}

for (const job of [server, client, ...pages]) {
  try {
    const { outputFiles } = await build({ ...job, write: false, logLevel: "error" });
    outputFiles.forEach(save);
  } catch {
    if (!keepGoing) process.exit(1);
  }
}
