import { expect, test } from "vitest";
import { Detector, distanceKm } from "../../examples/proximity/detector.mjs";
import { teams } from "../../examples/proximity/team-service.mjs";
import { needs } from "../support/machine.js";
import { openExample } from "./support.js";

const at = (Latitude: number, Longitude: number) => ({ Latitude, Longitude });

test("distances are right, from none to thousands of kilometres", () => {
  expect(Math.round(distanceKm(at(34.0522222, -118.2427778), at(40.7141667, -74.0063889)))).toBe(3933);
  for (let latitude = 0; latitude < 90; latitude += 0.1) expect(distanceKm(at(latitude, 7), at(latitude, 7))).toBe(0);
});

test("the detector announces teammates once for each meeting, and forgets old positions", () => {
  const detector = new Detector();
  const met = (MemberID: string, km: number, now = 0, TeamID = "red") =>
    detector.observe({ TeamID, MemberID, ...at((km * 360) / 40_000, 0) }, now).length;
  expect([met("a", 0), met("rival", 0, 0, "blue")]).toEqual([0, 0]);
  expect([30.1, 29.9, 10, 31, 29, 40, 29].map((km) => met("b", km))).toEqual([0, 1, 0, 0, 0, 0, 1]);
  expect(met("c", 0, 3_600_000)).toBe(0);
});

test.runIf(needs("chromium", "rabbitmq-server"))(
  "the proximity example maps and lists one team at a time",
  async () => {
    const { example, page } = await openExample("proximity");
    const [, reports] = await example.waitFor(/Reports go to (\S+)/);
    const report = async (id: string, place: object) =>
      (await fetch(reports.replace("{id}", id), { method: "POST", body: JSON.stringify(place) })).status;
    expect([await report("nobody", at(0, 0)), await report(teams[0].members[0].id, at(91, 0))]).toEqual([404, 400]);

    for (const { name, members } of teams.slice(0, 2)) {
      await page.getByRole("button", { name }).click();
      const onMap = async () => (await page.locator("#members text").allTextContents()).sort();
      await expect.poll(onMap).toEqual(members.map(({ firstName }) => firstName).sort());

      const [first, second] = members.map(({ firstName, lastName }) => `${firstName} ${lastName}`);
      // The simulator moves them too, and may do so between the two reports.
      const meet = async () => {
        for (const { id } of members.slice(0, 2)) await report(id, at(45.4, -29));
        return page.locator("li").allTextContents();
      };
      await expect
        .poll(meet, { interval: 300 })
        .toContainEqual(expect.stringContaining(`${second} and ${first}${name} · 0.0 km apart`));
      expect(await page.locator("li", { hasNotText: name }).count()).toBe(0);
    }

    const { messages } = await page.evaluate(
      async (id) => (await fetch(`/v1/channels/teams.${id}/messages`)).json(),
      teams[0].id,
    );
    expect(messages[0].data).toMatchObject({ TeamID: teams[0].id, TeamName: teams[0].name });
  },
  // RabbitMQ is slow to start on a busy machine.
  180_000,
);
