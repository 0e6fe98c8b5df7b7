// The engine on a small disk. Mounting one takes privileges, so its free space is worked out from the store's size.
import { expect, test, vi } from "vitest";
import { nextStamp } from "../../src/log/entries.js";
import { packBatch } from "../../src/log/sqlite/batch.js";
import { Engine } from "../../src/log/sqlite/engine.js";
import { afterTest, tempDir } from "../support/machine.js";
import { draft, keep } from "./contract.js";

const DISK_BYTES = 16 * 1024 * 1024;
const disk = vi.hoisted(() => ({ free: () => 0 }));

vi.mock("node:fs", async (original) => ({
  ...(await original<object>()),
  statfsSync: () => ({ bsize: 1, blocks: DISK_BYTES, bavail: disk.free() }),
}));

test.each([
  [300, 200],
  [200_000, 1],
])("a store that has filled its disk with messages of %i bytes can still sweep them", (size, perCommit) => {
  const engine = new Engine(tempDir());
  afterTest(() => engine.close());
  disk.free = () => DISK_BYTES - engine.sizeInBytes();
  engine.open([keep("*", {})]);
  const drafts = Array.from({ length: perCommit }, (_, index) => draft(`c.${index}`, "x".repeat(size)));
  const commit = () => engine.commit(packBatch([{ drafts }], nextStamp(0n)));

  expect(() => {
    while (disk.free() > 0) commit();
  }).toThrow(/disk is full/);
  expect(() => engine.upkeep.probe()).toThrow(/disk is full/);
  expect(disk.free()).toBeLessThan(DISK_BYTES / 4);

  engine.setRetention([keep("*", { maxAge: 0 })]);
  let steps = 0;
  for (; engine.upkeep.step(); steps++) expect(disk.free()).toBeGreaterThan(0);
  // Channels that share blocks go together, or each block would be written once for each of them.
  expect(steps).toBeLessThan(150);
  expect(disk.free()).toBeGreaterThan(DISK_BYTES * 0.8);
  engine.upkeep.probe();
  commit();
});
