import { Redis } from "ioredis";
import mqtt from "mqtt";
import { expect, test } from "vitest";
import { afterTest, needs } from "../support/machine.js";
import { openExample } from "./support.js";

function connectSensor(url: string) {
  const client = url.startsWith("mqtt") ? mqtt.connect(url) : new Redis(url);
  afterTest(() => (client instanceof Redis ? client.disconnect() : client.end(true)));
  const separator = client instanceof Redis ? ":" : "/";
  return (name: string, reading: object) => client.publish(`devices${separator}${name}`, JSON.stringify(reading));
}

test.runIf(needs("chromium", "redis-server", "mosquitto")).each([[[]], [["--mqtt"]]])(
  "the devices example %j charts history and live readings, and alerts",
  async (flags) => {
    const { example, page } = await openExample("devices", ...flags);
    const card = (name: string) => page.locator("article", { has: page.getByRole("heading", { name }) });
    const points = async (name: string) =>
      (await card(name).locator("polyline").getAttribute("points"))?.split(" ").length;
    await expect.poll(() => points("kitchen")).toBeGreaterThan(100);
    expect(await page.locator("article").count()).toBe(4);

    const report = connectSensor((await example.waitFor(/publish to (\S+)/))[1]);
    const garage = "<img src=x> garage";
    const alert = () => page.getByRole("alert").textContent();
    report(garage, { pm25: 80 });
    await expect.poll(alert).toContain(garage);
    report(garage, { pm25: 5 });
    await expect.poll(() => points(garage)).toBe(2);
    expect(await alert()).not.toContain(garage);

    await page.reload();
    await expect.poll(() => points(garage)).toBe(2);
    await page.getByLabel("Alert above").fill("1");
    await expect.poll(alert).toContain("bedroom");
  },
);
