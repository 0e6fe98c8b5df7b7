import { writeFileSync } from "node:fs";
import { resolve } from "node:path";
import { pathToFileURL } from "node:url";
import { expect, test } from "vitest";
import { clientOptions, serverSdk } from "../pusher/clients.js";
import { openBrowser } from "../support/browser.js";
import { needs, tempDir } from "../support/machine.js";
import { startServer } from "../support/server.js";
import { protocols } from "./speakers.js";

const script = (path: string) => `<script src="${pathToFileURL(resolve("node_modules", path))}"></script>`;

test.runIf(needs("chromium"))(
  "the browser bundles of Pusher and PubNub work in a page opened from a file",
  async () => {
    const server = await startServer({ protocols, channels: [{ match: "*", subscribe: "anyone", publish: "anyone" }] });
    const file = `${tempDir()}/page.html`;
    writeFileSync(
      file,
      `<meta charset="utf-8">
    ${script("pusher-js/dist/web/pusher.js")}
    ${script("pubnub-4/dist/web/pubnub.js")}
    <script>
      const heard = [];
      const pubnub = new PubNub(${JSON.stringify({ ...protocols.pubnub, origin: `127.0.0.1:${server.port}`, ssl: false })});
      pubnub.addListener({
        message: ({ message }) => heard.push("pubnub " + message),
        status: ({ category }) => category === "PNConnectedCategory" && pubnub.publish({ channel: "a", message: "é", sendByPost: true }),
      });
      new Pusher("${protocols.pusher.key}", ${JSON.stringify(clientOptions(server))})
        .subscribe("a")
        .bind("message", (data) => heard.push("pusher " + data))
        .bind("pusher:subscription_succeeded", () => pubnub.subscribe({ channels: ["a"] }));
    </script>`,
    );
    const page = await (await openBrowser()).newPage();
    await page.goto(pathToFileURL(file).href);
    await page.waitForFunction("heard.length === 2");
    await serverSdk(server).trigger("a", "message", "🌊");
    await page.waitForFunction("heard.length === 4");
    expect(await page.evaluate("heard.sort()")).toEqual(["pubnub é", "pubnub 🌊", "pusher é", "pusher 🌊"]);
  },
);
