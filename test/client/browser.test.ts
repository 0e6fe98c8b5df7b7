import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { createServer } from "../../src/index.js";
import { openBrowser } from "../support/browser.js";
import { afterTest, needs, tempDir } from "../support/machine.js";
import { Queue } from "../support/queue.js";
import { range, TRANSPORTS, unreliable } from "./support.js";

declare const window: any;

const TABS = "/v1/client/tabs.js";

describe.runIf(needs("chromium"))("in Chromium", () => {
  let browser: Awaited<ReturnType<typeof openBrowser>>;
  beforeAll(async () => {
    browser = await openBrowser();
  });
  afterAll(() => browser.close());

  async function setUp() {
    const folder = tempDir();
    writeFileSync(join(folder, "index.html"), "<!doctype html><title>Test</title>");
    const channels = [{ match: "*", subscribe: "anyone", publish: "anyone", presence: true }];
    const server = await createServer({ data: tempDir(), static: folder, channels, logLevel: "error" } as any);
    afterTest(() => server.close());
    const { url } = await server.listen({ port: 0 });
    const sockets = new Queue();
    const open = new Set();
    server.onConnection(async (socket) => {
      open.add(socket);
      socket.onClose(() => open.delete(socket));
      socket.handle("sum", ([a, b]) => a + b);
      const lane = socket.lane("echo");
      lane.onMessage((data) => lane.send(data));
      await socket.subscribe("made");
      sockets.push(socket);
    });
    const proxy = await unreliable(Number(new URL(url).port));
    const context = await browser.newContext();
    afterTest(() => context.close());

    /** A tab whose `client` follows channel "a" into `got`. Its page is at `from`, which may be another origin. */
    const openTab = async (script: string, options = {}, start = {}, from = proxy.url) => {
      const page = await context.newPage();
      await page.goto(from);
      await page.evaluate(`import(${JSON.stringify(proxy.url + script)}).then((entry) => { window.entry = entry; })`);
      await page.evaluate(
        ({ url, options, start }) => {
          window.got = [];
          window.client = window.entry.connect(url, { reconnectDelay: 100, connectTimeout: 20_000, ...options });
          window.client.on("message", ({ data }) => window.got.push(data));
          window.a = window.client.subscribe("a", ({ data }) => void window.got.push(data), start);
          return window.a.ready;
        },
        { url: proxy.url, options, start },
      );
      return page;
    };
    return { server, url, proxy, sockets, open, openTab };
  }

  const hears = (page, expected) => expect.poll(() => page.evaluate("got")).toEqual(expected);

  test.each(TRANSPORTS)("over %s, a page on another origin does everything, and resumes", async (transport) => {
    const { server, url, proxy, openTab } = await setUp();
    const token = await server.token({ user: "ada" });
    const page = await openTab("/v1/client.js", { token, transports: [transport] }, {}, url);
    const did = await page.evaluate(async () => {
      const { client } = window;
      const messages = client.subscribe("b")[Symbol.asyncIterator]();
      client.publish("b", Uint8Array.of(0, 255));
      client.publish("b", "9007199254740993", { raw: true });
      const echo = new Promise((resolve) => client.lane("echo").onMessage(resolve));
      client.lane("echo").send("🌊");
      const [bytes, digits] = [(await messages.next()).value.data, (await messages.next()).value.raw];
      return [client.transport, [...bytes], digits, await echo, await client.request("sum", [1, 2]), window.a.members];
    });
    expect(did).toEqual([transport, [0, 255], "9007199254740993", "🌊", 3, [{ user: "ada" }]]);

    proxy.refusing = true;
    proxy.cut();
    for (const n of range(3)) await server.publish("a", n);
    await page.evaluate("void client.publish('a', 3)");
    proxy.online();
    await hears(page, range(4));
  });

  test.each([TABS, "/v1/client.js"])("eight tabs of %s without WebSocket leave room for requests", async (script) => {
    const { server, openTab, open } = await setUp();
    const tabs: any[] = [];
    for (const _ of range(8)) tabs.push(await openTab(script, { transports: ["sse", "poll"] }));
    await server.publish("a", 0);
    await tabs[7].evaluate("client.publish('a', 1)");
    for (const tab of tabs) await hears(tab, [0, 1]);
    expect(await tabs[0].evaluate("fetch('/healthz').then((response) => response.status)")).toBe(200);
    expect(open.size).toBe(script === TABS ? 1 : 8);
  });

  test("when the owner closes, another tab takes over, and nothing is lost or repeated", async () => {
    const { server, proxy, openTab, open, sockets } = await setUp();
    const owner = await openTab(TABS);
    await sockets.next();
    await server.publish("a", 0);
    const heir = await openTab(TABS, {}, { last: 5 });
    const third = await openTab(TABS);
    await server.publish("made", "m1");
    await hears(owner, [0, "m1"]);
    await hears(third, ["m1"]);

    proxy.swallow("down");
    const stored = new Queue();
    proxy.onData = (chunk) => chunk.includes('"data":1') && stored.push(1);
    await third.evaluate("void (window.receipt = client.publish('a', 1))");
    await stored.next();
    await server.publish("a", 2);
    await server.publish("made", "m2");
    proxy.refusing = true;
    await owner.close();
    proxy.online();

    expect(await third.evaluate("receipt")).toMatchObject({ offset: 2, duplicate: true });
    await server.publish("a", 3);
    await expect.poll(() => heir.evaluate("got.filter(Number.isInteger)")).toEqual([0, 1, 2, 3]);
    await expect.poll(() => third.evaluate("got.filter(Number.isInteger)")).toEqual([1, 2, 3]);
    await expect.poll(() => third.evaluate("got.filter(isNaN)")).toEqual(["m1", "m2"]);
    await expect.poll(() => open.size).toBe(1);
  });

  test("tabs share lanes, requests, presence and drops, but two users never share", async () => {
    const { server, proxy, openTab, open, sockets } = await setUp();
    const as = async (user: string) => openTab(TABS, { token: await server.token({ user, info: Math.random() }) });
    const [first, second] = [await as("ada"), await as("ada")];
    const socket = await sockets.next();
    await as("bob");
    expect(open.size).toBe(2);
    await expect.poll(() => second.evaluate("a.members.map(({ user }) => user)")).toEqual(["ada", "bob"]);

    await second.evaluate("void client.handle('who', () => 'second')");
    expect(await socket.request("who")).toBe("second");
    await expect(socket.request("nobody")).rejects.toMatchObject({ code: "not_found" });
    expect(await second.evaluate("client.request('sum', [1, 2])")).toBe(3);
    expect(await second.evaluate("client.subscribe('a*b').ready.catch(({ code }) => code)")).toBe("bad_request");
    await first.evaluate("void client.lane('echo').onMessage((data) => got.push(data))");
    await second.evaluate("client.lane('echo').send('hi')");
    await hears(first, ["hi"]);

    proxy.refusing = true;
    proxy.cut();
    await expect.poll(() => second.evaluate("client.state")).toBe("reconnecting");
    await server.publish("a", 1);
    proxy.online();
    await hears(second, [1]);
    await first.evaluate("client.close()");
    await server.publish("a", 2);
    await hears(second, [1, 2]);
  });
});
