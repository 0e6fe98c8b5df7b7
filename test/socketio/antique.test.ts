// Client 1.3.7, in a browser. It cannot be installed, so its bundle is taken from its package, once.
import { execFileSync } from "node:child_process";
import { existsSync, mkdirSync } from "node:fs";
import { join, resolve } from "node:path";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { openBrowser } from "../support/browser.js";
import { needs } from "../support/machine.js";
import { startServer } from "../support/server.js";
import { settings } from "./clients.js";

function fetchBundle(): string {
  const cwd = resolve("node_modules/.cache/socket.io-client-1.3.7");
  const bundle = join(cwd, "package/socket.io.js");
  if (existsSync(bundle)) return bundle;
  mkdirSync(cwd, { recursive: true });
  execFileSync("npm", ["pack", "--silent", "--pack-destination", cwd, "socket.io-client@1.3.7"], { cwd });
  execFileSync("tar", ["xzf", "socket.io-client-1.3.7.tgz", "package/socket.io.js"], { cwd });
  return bundle;
}

describe.runIf(needs("chromium"))("client 1.3.7", () => {
  let browser: Awaited<ReturnType<typeof openBrowser>>;
  let bundle: string;
  beforeAll(async () => {
    bundle = fetchBundle();
    browser = await openBrowser();
  });
  afterAll(() => browser?.close());

  test.each([
    { name: "polling", transports: ["polling"] },
    { name: "polling in base64", transports: ["polling"], forceBase64: true },
    { name: "a WebSocket", transports: ["websocket"] },
    { name: "an upgrade", transports: ["polling", "websocket"] },
  ])("publishes and receives from another origin, over $name", async ({ name, ...options }) => {
    const server = await startServer({ ...settings, channels: [{ match: "*", subscribe: "users", publish: "users" }] });
    const page = await browser.newPage();
    await page.goto(`http://localhost:${server.port}/healthz`);
    await page.addScriptTag({ path: bundle });
    const query = `token=${await server.token({ user: "ada" })}`;
    const text = "héllo 世界 😀";

    const received = await page.evaluate(
      async ({ url, options, text }) => {
        const socket = (globalThis as any).io(url, options);
        const next = (event) => new Promise<any[]>((done) => socket.once(event, (...values) => done(values)));
        const echo = (fields) => {
          socket.emit("publish", { channel: "café", ...fields });
          return next("message");
        };
        await new Promise((done) => socket.emit("channel", "café", done));
        const { engine } = socket.io;
        if (engine.transport.name !== options.transports.at(-1))
          await new Promise((done) => engine.once("upgrade", done));
        const [data, channel] = await echo({ data: text, event: "constructor" });
        const [bytes] = await echo({ data: Uint8Array.of(0, 255, 4).buffer });
        return { data, channel, bytes: bytes.data ?? btoa(String.fromCharCode(...new Uint8Array(bytes))) };
      },
      { url: server.url, options: { ...options, query }, text },
    );
    expect(received).toEqual({ data: text, channel: "café", bytes: "AP8E" });
    const { messages } = await server.call(`/v1/channels/${encodeURIComponent("café")}/messages`);
    expect(messages).toMatchObject([{ data: text, user: "ada" }, { data: "AP8E" }]);
    await page.close();
  });
});
