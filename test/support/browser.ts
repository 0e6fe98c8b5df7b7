import { chromium } from "playwright-core";
import { afterTest, findProgram } from "./machine.js";

/** Needs "chromium". It can resolve no name but localhost. Opened in `beforeAll`, it needs `close` in `afterAll`. */
export async function openBrowser(args: string[] = []) {
  const browser = await chromium.launch({
    executablePath: findProgram("chromium"),
    args: [
      "--disable-gpu",
      "--disable-quic",
      "--no-first-run",
      "--no-proxy-server",
      "--disable-background-networking",
      "--disable-component-update",
      "--disable-sync",
      "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE localhost, EXCLUDE 127.0.0.1",
      ...args,
    ],
  });
  afterTest(() => browser.close());
  return browser;
}
