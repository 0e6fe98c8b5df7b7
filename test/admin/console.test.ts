import type { Browser, Page } from "playwright-core";
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { openBrowser } from "../support/browser.js";
import { needs } from "../support/machine.js";
import { startServer } from "../support/server.js";
import { connectSocket } from "../support/socket.js";

const MARKUP = "<img src=x onerror=alert(1)>";
const PASSWORD = "correct horse battery";

describe.runIf(needs("chromium"))("the console", () => {
  let browser: Browser;
  beforeAll(async () => {
    browser = await openBrowser();
  });
  afterAll(() => browser.close());

  /** The test fails if the page throws, breaks its security policy, or asks another origin for anything. */
  async function open(server, options = {}): Promise<Page> {
    const page = await browser.newPage(options);
    const faults: string[] = [];
    page.on("pageerror", (error) => faults.push(error.message));
    page.on("console", (line) => /Content.Security.Policy/.test(line.text()) && faults.push(line.text()));
    page.on("request", (request) => request.url().startsWith(server.url) || faults.push(request.url()));
    onTestFinished(async () => {
      await page.close();
      expect(faults).toEqual([]);
    });
    await page.goto(`${server.url}/console/`);
    return page;
  }

  async function signIn(server, options = {}): Promise<Page> {
    const page = await open(server, options);
    await page.locator("input[type=password]").fill(server.apiKey);
    await page.keyboard.press("Enter");
    await see(page, "Live");
    return page;
  }

  const see = (page: Page, text: string | RegExp) => page.getByText(text, { exact: true }).first().waitFor();
  const follow = (page: Page, name: string) => page.getByRole("link", { name, exact: true }).first().click();
  const press = (page: Page, name: string) => page.getByRole("button", { name, exact: true }).last().click();

  test("signs in by keyboard with the key alone, remembers it, and forgets it", async () => {
    const server = await startServer();
    const page = await open(server);
    await page.locator("input[type=password]:focus").waitFor();
    expect(await page.locator("input").count()).toBe(1);
    await page.keyboard.type("wrong\n");
    await see(page, "That is not this server's API key.");
    await page.keyboard.press("Control+A");
    await page.keyboard.type(`${server.apiKey}\n`);
    await see(page, "All is well.");

    await connectSocket(server.url);
    await expect.poll(() => page.locator(".chart strong").first().textContent()).toBe("2");
    await page.reload();
    await press(page, "Sign out");
    await page.reload();
    await page.getByLabel("API key").waitFor();
  });

  test("a channel's name and payloads stay text, to the last digit", async () => {
    const server = await startServer();
    await server.publish(`public.${MARKUP}`, MARKUP, { event: MARKUP });
    const page = await signIn(server);
    await follow(page, "Channels");
    await follow(page, `public.${MARKUP}`);
    await see(page, `"${MARKUP}"`);
    await page.getByLabel("Data").fill('{"id": 9007199254740993}');
    await press(page, "Publish");
    await page.getByRole("cell", { name: "9007199254740993" }).waitFor();
    await follow(page, "History");
    await page.getByRole("table", { name: "History" }).getByText("9007199254740993").waitFor();
    expect(await page.locator("main img").count()).toBe(0);
  });

  test("the debugger shows a refusal, explains it, and stops tracing when it is left", async () => {
    const server = await startServer();
    const token = await server.token({ user: "ada" });
    const ada = await connectSocket(server.url, { token });
    const page = await signIn(server);
    await follow(page, "Debugger");
    await see(page, "Listening on every node");
    await ada.subscribe("public.news");
    await ada.publish("public.news", 1).catch(() => {});
    await see(page, /Cannot publish to "public.news"/);
    await press(page, "refusal");
    await see(page, "Listening on every node");

    await follow(page, "Check access");
    await page.getByLabel("Channel").fill("public.news");
    await page.getByLabel("Token").fill(token);
    await press(page, "Check");
    await see(page, /May not publish. Its rule needs a token that grants it/);
    await expect.poll(() => server.core.trace.emit).toBeUndefined();
  });

  test("finds a connection by keyboard, revokes its user, and says why it closed", async () => {
    const server = await startServer();
    const ada = await connectSocket(server.url, { token: await server.token({ user: "ada" }) });
    const page = await signIn(server);
    await follow(page, "Connections");
    await see(page, "2 connections");
    await page.keyboard.type("/ada");
    await see(page, "1 connection");
    await follow(page, "ada");
    await press(page, "Revoke");
    await page.getByRole("dialog").getByRole("button", { name: "Revoke" }).press("Enter");
    expect(await ada.closed).toBe(4403);
    await see(page, /access was revoked/);
  });

  test("comes back after its own connection is closed", async () => {
    const server = await startServer();
    const page = await signIn(server);
    const [own] = (await server.call("/v1/admin/connections")).connections;
    await server.call(`/v1/admin/connections/${own.id}`, { method: "DELETE" });
    await page.goto(`${server.url}/console/#/channels?id=news`);
    await server.publish("news", "still here");
    await see(page, '"still here"');
  });

  test("can resume the only node after draining it, and outlasts a restart", async () => {
    const server = await startServer();
    const page = await signIn(server);
    const confirm = async (name: string) => {
      await press(page, name);
      await page.getByRole("dialog").getByRole("button", { name }).click();
    };
    await follow(page, "Server");
    await confirm("Drain");
    await see(page, "Draining");
    await confirm("Resume");
    await see(page, "Ready");
    await server.stop();
    await see(page, /cannot be reached. What you see is out of date/);
    await server.start();
    await see(page, "Live");
  });

  test("an admin user manages the messenger, and stays signed in until they are one no more", async () => {
    const server = await startServer({ messenger: {} });
    await server.call("/v1/users", { json: { id: "ada", password: "only for today", admin: true, temporary: true } });
    const page = await open(server);
    await press(page, "Use an admin account");
    await page.getByLabel("User").fill("ada");
    await page.getByLabel("Password").fill("only for today");
    await press(page, "Sign in");
    await page.getByLabel("New password").fill(PASSWORD);
    await press(page, "Sign in");
    await see(page, "Live");

    const submit = async (name: string, fields: Record<string, string>) => {
      await press(page, name);
      const dialog = page.getByRole("dialog");
      for (const [label, value] of Object.entries(fields)) await dialog.getByLabel(label, { exact: true }).fill(value);
      await dialog.locator("[type=submit]").click();
      await dialog.waitFor({ state: "detached" });
    };
    await follow(page, "Messenger");
    await submit("Add user", { Id: "bob", Name: "Robert", Password: PASSWORD });
    await see(page, "Robert");
    await submit("Edit", { Name: MARKUP });
    await see(page, MARKUP);
    await follow(page, "Rooms");
    await submit("Add room", { Name: "Crew", Members: "bob" });
    await follow(page, "Crew");
    await submit("Remove", {});
    expect((await server.call("/v1/messenger/rooms")).rooms).toMatchObject([{ name: "Crew", memberCount: 1 }]);
    await page.goto(`${server.url}/console/#/messenger?tab=audit`);
    await see(page, "room.created");

    const token = () => page.evaluate(() => JSON.parse(sessionStorage["tidewire.console.session"]).token);
    // The second renewal works only if the page kept what the first gave it.
    for (const hours of [1, 2]) {
      const before = await token();
      await page.clock.setSystemTime(Date.now() + hours * 3_600_000);
      await page.reload();
      await see(page, "Live");
      expect(await token()).not.toBe(before);
    }

    await server.call("/v1/users/ada", { method: "PATCH", json: { admin: false } });
    await see(page, "You are no longer an admin.");
    await expect.poll(async () => (await server.call("/v1/messenger/devices")).devices).toEqual([]);
  });

  test("every screen fits a phone, and the theme can be switched", async () => {
    const server = await startServer({ messenger: {} });
    const long = "w".repeat(240);
    await server.publish(long, long.repeat(10), { event: long });
    await connectSocket(server.url, { token: await server.token({ user: long }) });
    const page = await signIn(server, { viewport: { width: 340, height: 700 }, colorScheme: "dark" });
    const screens = {
      overview: "Nodes and workers",
      channels: long,
      [`channels?id=${long}`]: "Show all",
      connections: long,
      debugger: "Listening on every node",
      messenger: "No users yet",
      server: "public.*",
      "server?tab=settings": "limits.messageBytes",
      "server?tab=tests": "Nothing is kept yet",
    };
    for (const [screen, text] of Object.entries(screens)) {
      await page.goto(`${server.url}/console/#/${screen}`);
      await see(page, text);
      expect(await page.evaluate(() => document.documentElement.scrollWidth), screen).toBe(340);
    }

    const background = () => page.evaluate(() => getComputedStyle(document.body).backgroundColor);
    const dark = await background();
    await press(page, "Switch theme");
    await page.reload();
    await see(page, "Live");
    expect(await background()).not.toBe(dark);
  });
});
