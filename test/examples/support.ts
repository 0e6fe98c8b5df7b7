import { fileURLToPath } from "node:url";
import { expect } from "vitest";
import { openBrowser } from "../support/browser.js";
import { afterTest } from "../support/machine.js";
import { spawnProcess } from "../support/process.js";

/** Starts an example by its one command, and opens its page. The test fails if the page throws, or asks another host. */
export async function openExample(name: string, ...flags: string[]) {
  const script = fileURLToPath(new URL(`../../examples/${name}/start.mjs`, import.meta.url));
  const example = spawnProcess(process.execPath, [script, "--port", "0", ...flags]);
  // A signal that it can catch, so that it stops its broker and server.
  afterTest(() => example.kill("SIGTERM"));
  const [[, url], browser] = await Promise.all([example.waitFor(/Open (\S+)\n/), openBrowser()]);

  const page = await browser.newPage();
  const problems: string[] = [];
  page.on("pageerror", (error) => problems.push(error.message));
  page.on("request", (request) => request.url().startsWith(url) || problems.push(request.url()));
  afterTest(() => expect(problems).toEqual([]));
  await page.goto(url);
  return { example, page };
}
