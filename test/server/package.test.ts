import { cpSync, mkdirSync, readFileSync, symlinkSync, writeFileSync } from "node:fs";
import { dirname, join, resolve } from "node:path";
import { publint } from "publint";
import { expect, test } from "vitest";
import { tempDir } from "../support/machine.js";
import { spawnProcess } from "../support/process.js";

async function run(cwd: string, command: string, ...args: string[]) {
  const running = spawnProcess(command, args, { cwd });
  expect(await running.exited, running.stdout + running.stderr).toBe(0);
  return running.stdout;
}

const program = `
  import { createServer } from "tidewire";
  import { connect } from "tidewire/client";

  const server = await createServer({ data: "./data" });
  const { url } = await server.listen({ port: 0 });
  await server.publish("public.news", "hello");
  const client = connect(url);
  for await (const { data } of client.subscribe("public.news", { last: 1 })) {
    const pages = await Promise.all(["/", "/console/", "/v1/client.js"].map((path) => fetch(url + path)));
    console.log(data, ...pages.map(({ status }) => status));
    break;
  }
  client.close();
  await server.close();
`;

test("the packed package runs outside the checkout, on its declared dependencies alone", {
  timeout: 240_000,
}, async () => {
  const [source, app] = [tempDir(), tempDir()];
  const files = ["package.json", "tsconfig.json", "README.md", "LICENSE", "src", "web", "scripts"];
  for (const name of files) cpSync(name, join(source, name), { recursive: true });
  symlinkSync(resolve("node_modules"), join(source, "node_modules"));
  const tarball = (await run(source, "npm", "pack", "--silent")).trim().split("\n").at(-1) as string;

  const installed = join(app, "node_modules/tidewire");
  mkdirSync(installed, { recursive: true });
  await run(installed, "tar", "--extract", "--strip-components=1", "--file", join(source, tarball));
  const { dependencies, bin, version } = JSON.parse(readFileSync(join(installed, "package.json"), "utf8"));
  // Linked rather than downloaded, so that the test needs no network.
  for (const name of Object.keys(dependencies)) {
    mkdirSync(dirname(join(app, "node_modules", name)), { recursive: true });
    symlinkSync(resolve("node_modules", name), join(app, "node_modules", name));
  }

  expect((await publint({ pkgDir: installed, pack: false, level: "warning" })).messages).toEqual([]);
  expect(await run(app, join(installed, bin.tidewire), "--version")).toBe(`${version}\n`);
  writeFileSync(join(app, "main.mjs"), program);
  expect(await run(app, process.execPath, "main.mjs")).toBe("hello 200 200 200\n");
});
