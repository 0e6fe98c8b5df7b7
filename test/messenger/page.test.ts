import { readFileSync } from "node:fs";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { openBrowser } from "../support/browser.js";
import { afterTest, needs } from "../support/machine.js";
import { startProxy } from "../support/proxy.js";
import { adminOf, guest, PASSWORD, startMessenger } from "./support.js";

const PHONE = { viewport: { width: 375, height: 720 }, isMobile: true, hasTouch: true };

describe.runIf(needs("chromium"))("the chat page", () => {
  let browser;
  beforeAll(async () => {
    browser = await openBrowser();
  });
  afterAll(() => browser.close());

  async function visit({ url }, user: string, device = {}) {
    const context = await browser.newContext(device);
    const page = await context.newPage();
    const faults: string[] = [];
    page.on("pageerror", (error) => faults.push(error.message));
    page.on("console", (line) => line.text().includes("Content Security Policy") && faults.push(line.text()));
    page.on("dialog", (dialog) => dialog.accept());
    afterTest(async () => {
      await context.close();
      expect(faults).toEqual([]);
    });
    await page.goto(`${url}/chat`);
    await page.getByLabel("User").fill(user);
    await page.getByLabel("Password").fill(PASSWORD);
    await page.getByRole("button", { name: "Sign in" }).click();

    const pressButton = (name: string | RegExp, within = page) =>
      within.getByRole("button", { name, exact: true }).click();
    const bubble = (text: string) =>
      page.locator(".message:not(.pending)", { has: page.locator(".text", { hasText: text }) });
    return Object.assign(page, {
      pressButton,
      bubble,
      texts: () => page.locator(".message .text").allTextContents(),
      box: page.getByRole("textbox", { name: "Message" }),
      async say(text: string) {
        await page.box.fill(text);
        await pressButton("Send");
      },
      async act(text: string, action: string) {
        await bubble(text).locator("time").click();
        await pressButton(action, bubble(text));
      },
    });
  }

  test("two users talk, and one goes offline and returns", async () => {
    const server = await startMessenger();
    const link = await startProxy(server.port);
    await adminOf(server).createUser({ id: "ada", name: "Ada", password: PASSWORD });
    await adminOf(server).createUser({ id: "bob", name: "Bob", password: PASSWORD, temporary: true });
    const [ada, bob] = await Promise.all([visit(server, "ada"), visit(link, "bob", PHONE)]);
    await bob.getByLabel("New password").fill("battery staple");
    await bob.pressButton("Sign in");

    await ada.pressButton("New chat");
    await ada.pressButton("New room");
    await ada.getByLabel("Room name").fill("<i>Lab</i>");
    await ada.pressButton(/Bob/);
    await ada.pressButton("Create room");
    await ada.say('*bold* _slanted_ `x<y` https://a.example/"onclick= <img src=x onerror=alert(1)>\n> quoted');
    await ada.bubble("bold").getByLabel("Delivered").waitFor();
    await bob.getByLabel("1 unread").waitFor();
    await bob.getByRole("link", { name: "<i>Lab</i>" }).click();
    await ada.bubble("bold").getByLabel("Read").waitFor();
    const tags = await bob
      .locator(".text *")
      .evaluateAll((all) => all.map((each) => `${each.localName} ${each.textContent}`));
    expect(tags).toEqual(["strong bold", "em slanted", "code x<y", "a https://a.example/", "blockquote quoted"]);
    await bob.box.fill("th");
    await ada.getByText("Bob is typing…").waitFor();
    await ada.say("tpyo");
    await ada.say("regrettable");
    await ada.bubble("regrettable").getByLabel("Read").waitFor();

    await bob.context().setOffline(true);
    link.cut();
    await bob.getByText("You are offline").waitFor();
    await bob.say("written offline");
    await bob.getByLabel("Sending").waitFor();
    await ada.say("while you were away");
    await ada.bubble("while you were away").getByLabel("Sent").waitFor();
    await ada.act("tpyo", "Edit");
    await ada.say("typo");
    await ada.act("regrettable", "Delete");
    await ada.locator(".messages").getByText("Deleted message").waitFor();

    await bob.context().setOffline(false);
    await ada.bubble("while you were away").getByLabel("Read").waitFor();
    await bob.bubble("written offline").getByLabel("Read").waitFor();
    const expected = [expect.stringContaining("<img src=x"), "typo", "while you were away", "written offline"];
    for (const page of [ada, bob]) await expect.poll(page.texts).toEqual(expected);
    await bob.act("typo", "Reply");
    await bob.say("which one?");
    await ada.bubble("which one?").getByText("typo").waitFor();
    await bob.reload();
    await expect.poll(bob.texts).toEqual([...expected, "which one?"]);
    expect(await bob.evaluate(() => document.documentElement.scrollWidth)).toBe(PHONE.viewport.width);

    await ada.pressButton("Details");
    await ada.pressButton("Remove");
    await bob.getByText("No chats yet").waitFor();
    await adminOf(server).changeUser("bob", { disabled: true });
    await bob.getByRole("button", { name: "Sign in" }).waitFor();
  });

  test("pictures and files, with progress; older messages; forwarding; signing out", async () => {
    const server = await startMessenger();
    await adminOf(server).createUser({ id: "ada", password: PASSWORD });
    const camera = await guest(server, "camera");
    const { id: room } = await camera.createRoom({ name: "Door", members: ["ada"] });
    await camera.createRoom({ name: "Porch", members: ["ada"] });
    await Promise.all(Array.from({ length: 70 }, (_, index) => camera.send(room, `motion ${index}`)));
    const ada = await visit(server, "ada");
    await ada.getByLabel("70 unread").click();
    await ada.bubble("motion 69").waitFor();
    await ada.locator(".scroller").evaluate((scroller) => scroller.scrollTo({ top: -scroller.scrollHeight }));
    await expect.poll(async () => (await ada.texts()).length).toBe(70);

    // Holds the file's second chunk back, until its progress has been seen.
    const seen = ada.waitForFunction(() => (document.querySelector("progress")?.value ?? 0) > 0);
    await ada.route("**/v1/files/*", async (route) => {
      if (Number(route.request().headers()["upload-offset"]) > 0) await seen;
      await route.continue();
    });
    const report = { name: "report.html", mimeType: "text/html", buffer: Buffer.alloc(300_000, "x") };
    const picture = {
      name: "view.png",
      mimeType: "image/png",
      buffer: await ada.screenshot({ clip: { x: 0, y: 0, width: 90, height: 60 } }),
    };
    await ada.getByLabel("Attach files").setInputFiles([report, picture]);
    await ada.say("the evidence");
    await expect.poll(() => ada.getByAltText("view.png").evaluate((image) => image.naturalWidth)).toBe(90);

    await ada.act("the evidence", "Forward");
    await ada.pressButton("Porch");
    await ada.getByText("Forwarded from ada").waitFor();
    const [download] = await Promise.all([ada.waitForEvent("download"), ada.pressButton(/report\.html/)]);
    expect([download.suggestedFilename(), readFileSync(await download.path()).length]).toEqual([
      "report.html",
      300_000,
    ]);

    await ada.pressButton("Settings");
    await ada.getByLabel("Change picture").setInputFiles(picture);
    await ada.locator("dialog .avatar img").waitFor();
    await ada.pressButton("Sign out");
    await ada.getByRole("button", { name: "Sign in" }).waitFor();
    expect((await adminOf(server).devices()).devices).toEqual([]);
  });
});
