import { mkdirSync, symlinkSync, writeFileSync } from "node:fs";
import { get } from "node:http";
import { dirname, join } from "node:path";
import { gzipSync } from "node:zlib";
import { describe, expect, test } from "vitest";
import { mountBuiltPage } from "../../src/pages/built-page.js";
import { openBrowser } from "../support/browser.js";
import { needs, tempDir } from "../support/machine.js";
import { spawnCli } from "../support/process.js";
import { startServer } from "../support/server.js";

test("/v1/client.js is a module of at most 7 kB, gzipped, that any site may load", async () => {
  const server = await startServer({ origins: ["https://app.example"] });
  const response = await server.http("/v1/client.js", { token: null, headers: { origin: "https://other.example" } });
  expect(response.headers.get("content-type")).toMatch(/^text\/javascript/);
  expect(response.headers.get("access-control-allow-origin")).toBe("*");
  const script = await response.text();
  expect(script).toMatch(/export\{.*as connect/);
  expect(gzipSync(script).length).toBeLessThanOrEqual(7000);
  const again = await server.http("/v1/client.js", { headers: { "if-none-match": response.headers.get("etag") } });
  expect(again.status).toBe(304);
});

test("a built page has a strict policy, and a redirect that holds under any path", async () => {
  const server = await startServer();
  mountBuiltPage(server.core, "/other/", "welcome", { csp: { "img-src": "blob:" } });
  const redirect = await server.http("/other?a=1", { redirect: "manual" });
  expect(redirect.headers.get("location")).toBe("./other/?a=1");
  const { headers } = await server.http("/other/");
  expect(headers.get("content-security-policy")).toMatch(/default-src 'none'; script-src 'self';.* img-src blob:;/);
});

describe("static", () => {
  async function setUp() {
    const parent = tempDir();
    const folder = join(parent, "site");
    const files = ["index.html", "docs/index.html", "a #1 & 100%+é.txt", ".env", "../outside.txt", "v1/ws"];
    for (const file of files) {
      mkdirSync(dirname(join(folder, file)), { recursive: true });
      writeFileSync(join(folder, file), `file ${file}`);
    }
    writeFileSync(join(folder, "digits.txt"), "0123456789");
    const server = await startServer({ static: folder, data: join(folder, "data") });
    writeFileSync(join(server.data, "note.txt"), "private");
    return { server, folder, text: async (path, init?) => (await server.http(path, init)).text() };
  }

  test("serves the folder as it is now, beside the server's own routes", async () => {
    const { server, folder, text } = await setUp();
    expect(await text("/")).toBe("file index.html");
    expect((await server.http("/docs")).url).toBe(`${server.url}/docs/`);
    expect(await text(`/${encodeURIComponent("a #1 & 100%+é.txt")}`)).toBe("file a #1 & 100%+é.txt");
    expect(await text("/v1/ws")).toContain("WebSocket");
    writeFileSync(join(folder, "new.js"), "new");
    expect(await text("/new.js")).toBe("new");
    const ranges = { "2-4": "234", "7-": "789", "5-2": "0123456789", "-3": "0123456789" };
    for (const [range, body] of Object.entries(ranges)) {
      expect(await text("/digits.txt", { headers: { range: `bytes=${range}` } })).toBe(body);
    }
  });

  test("serves nothing outside the folder, hidden, or of the server's own data", async () => {
    const { server } = await setUp();
    // Not `fetch`, which would tidy the path first.
    const status = (path) =>
      new Promise((resolve) =>
        get({ host: "127.0.0.1", port: server.port, path }, (reply) => resolve(reply.resume().statusCode)),
      );
    const paths = [
      "/../outside.txt",
      "/%2e%2e%2foutside.txt",
      "/.env",
      "/%2eenv",
      "/data/note.txt",
      "//data//note.txt",
      "/a%00",
    ];
    for (const path of [...paths, "/missing", `/${"x".repeat(5000)}`]) expect(await status(path), path).toBe(404);
    expect(await status("/%ff")).toBe(400);
  });

  test("withholds the data folder whatever link leads to it, but not pages that are kept inside it", async () => {
    const data = join(tempDir(), "data");
    mkdirSync(join(data, "pages"), { recursive: true });
    for (const file of ["note.txt", "pages/index.html"]) writeFileSync(join(data, file), file);
    symlinkSync(data, join(data, "pages/up"));
    const current = join(tempDir(), "current");
    symlinkSync(dirname(data), current);

    const server = await startServer({ static: current, data });
    const status = async (path: string) => (await server.http(path)).status;
    expect(await status("/data/note.txt")).toBe(404);
    await server.restart({ static: join(data, "pages") });
    expect([await status("/"), await status("/up/note.txt")]).toEqual([200, 404]);
  });

  test("withholds the file that was passed as --config", async () => {
    const cwd = tempDir();
    writeFileSync(join(cwd, "production.json"), JSON.stringify({ static: ".", port: 0, secret: "private" }));
    writeFileSync(join(cwd, "page.json"), "{}");
    const [, url] = await spawnCli(["serve", "--config", "production.json"], { cwd }).waitFor(/ready at (\S+)\n/);
    const status = async (path: string) => (await fetch(url + path)).status;
    expect([await status("/page.json"), await status("/production.json")]).toEqual([200, 404]);
  });

  test("that is not a folder is a configuration error", async () => {
    await expect(startServer({ static: join(tempDir(), "missing") })).rejects.toThrow(/"static" must be a folder/);
  });
});

test.runIf(needs("chromium"))("the welcome page shows a channel live, as text", async () => {
  const server = await startServer();
  const page = await (await openBrowser()).newPage();
  const problems: string[] = [];
  page.on("console", (message) => problems.push(message.text())).on("pageerror", (error) => problems.push(`${error}`));
  await server.publish("public.it's", { before: true });
  await page.goto(`${server.url}/?channel=public.it's`);
  await page.getByText("connected by websocket").waitFor();
  await server.publish("public.it's", "<b>bold</b>");
  await expect.poll(() => page.locator("li code").allTextContents()).toEqual(["<b>bold</b>", '{"before":true}']);
  expect(await page.locator("#command").textContent()).toContain("tidewire publish 'public.it'\\''s' ");
  await page.getByRole("button", { name: "Clear" }).click();
  await page.getByText("Waiting for messages").waitFor();

  await page.getByLabel("Channel").fill("closed");
  await page.keyboard.press("Enter");
  await page.getByText("cannot watch closed").waitFor();
  expect(problems).toEqual([]);
  await server.stop();
  await page.getByText("reconnecting").waitFor();
});
