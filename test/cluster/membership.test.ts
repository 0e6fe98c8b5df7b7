import { pino } from "pino";
import { expect, test, vi } from "vitest";
import { Membership } from "../../src/cluster/membership.js";
import { describeThisNode } from "../../src/cluster/solo.js";
import { afterTest } from "../support/machine.js";

const LEASE = 10_000;

/** A node, on a clock that the test moves, beside another that never renews its lease. */
async function watchSilentNode() {
  vi.useFakeTimers();
  afterTest(() => vi.useRealTimers());
  const world = { storeIsUp: true, evicted: false, doubted: vi.fn() };
  const silent = { node: describeThisNode(), beat: 1 };
  const tables: any = {
    enrol: async () => {},
    renew: async () => world.storeIsUp || Promise.reject(new Error("The store is away.")),
    nodes: async () => [silent],
    evict: async () => (world.evicted = true),
  };
  const listener = { renewed() {}, rejoined() {}, departed() {}, doubted: world.doubted };
  await new Membership(describeThisNode(), tables, LEASE, pino({ level: "silent" }), listener).join();
  return world;
}

test("a silent node is evicted after a whole lease, and no sooner", async () => {
  const world = await watchSilentNode();
  await vi.advanceTimersByTimeAsync(LEASE - 1);
  expect(world.evicted).toBe(false);
  await vi.advanceTimersByTimeAsync(1);
  expect(world.evicted).toBe(true);
  expect(world.doubted).not.toHaveBeenCalled();
});

test("an outage stops this node's work within its lease, and counts against nobody", async () => {
  const world = await watchSilentNode();
  await vi.advanceTimersByTimeAsync(LEASE / 2);
  world.storeIsUp = false;
  await vi.advanceTimersByTimeAsync(LEASE - 1);
  expect(world.doubted).toHaveBeenCalled();

  await vi.advanceTimersByTimeAsync(5 * LEASE);
  world.storeIsUp = true;
  await vi.advanceTimersByTimeAsync(LEASE - 1);
  expect(world.evicted).toBe(false);
});
