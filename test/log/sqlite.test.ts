import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { Database } from "../../src/log/sqlite/database.js";
import { SqliteStore } from "../../src/log/sqlite/store.js";
import { tempDir } from "../support/machine.js";
import { draft, keep, openLog, storeContract } from "./contract.js";

describe("the store's contract", () => {
  storeContract(async () => {
    const folder = tempDir();
    return () => new SqliteStore(folder);
  });
});

const holds = (folder: string, text: string) =>
  readdirSync(folder).some((name) => readFileSync(join(folder, name)).includes(text));

test("gives disk space back when short-lived and permanent channels are mixed", async () => {
  const { append, store, readAll } = await openLog(new SqliteStore(tempDir()), [keep("*", {})]);
  for (let batch = 0; batch < 20; batch++) {
    await append(
      ...Array.from({ length: 1000 }, (_, index) =>
        draft(index % 50 ? `brief.${index % 300}` : "lasting", "x".repeat(1000)),
      ),
    );
  }
  expect(await store.sizeInBytes()).toBeGreaterThan(20e6);
  await store.setRetention([keep("brief.*", { maxAge: 1 }), keep("*", {})]);
  await expect.poll(() => store.sizeInBytes()).toBeLessThan(2e6);
  const { entries, removals } = await readAll(["*"]);
  expect(entries.map(({ offset }) => offset)).toEqual(Array.from({ length: 400 }, (_, index) => index + 1));
  expect(new Set(removals.map(({ channel }) => channel)).size).toBe(294);
});

test("leaves no trace of an erased payload in its files", async () => {
  const folder = tempDir();
  const { append, log } = await openLog(new SqliteStore(folder));
  await append(draft("@r", "before"), draft("@r", "the-secret-text ".repeat(1000)), draft("@r", "after"));
  expect(holds(folder, "the-secret-text")).toBe(true);
  await log.append({ drafts: [], erasures: [{ channel: "@r", offset: 2, data: "null" }] });
  await expect.poll(() => holds(folder, "the-secret-text")).toBe(false);
});

test("forgets a channel that has long been empty, and gives older cursors a gap", async () => {
  const { append, store, readAll } = await openLog(new SqliteStore(tempDir()), [keep("*", { maxAge: 1 })]);
  await append(draft("a"), draft("a"));
  const ageEmptyChannels = { sql: "UPDATE log_channels SET due = 1 WHERE last_offset = removed_offset" };
  await expect.poll(() => store.query(ageEmptyChannels).then(() => store.channels("", "", 10))).toEqual([]);
  expect((await readAll(["a"], { after: 1 })).removals).toEqual([{ channel: "a", position: 2 }]);
  expect((await readAll(["*"], { after: 1 })).removals).toEqual([{ channel: "*", position: 2 }]);
  expect(await append(draft("a"))).toMatchObject([{ position: 3, offset: 1 }]);
});

test("refuses a folder that is in use, until it is let go", async () => {
  const folder = tempDir();
  const first = await openLog(new SqliteStore(folder));
  await expect(openLog(new SqliteStore(folder))).rejects.toThrow(/already using it/);
  await first.close();
  await openLog(new SqliteStore(folder));
});

test("refuses a later format, and a file that is not a store, without touching either", async () => {
  const folder = tempDir();
  const file = join(folder, "tidewire.db");
  await (await openLog(new SqliteStore(folder))).close();
  const database = new Database(file);
  database.exec("PRAGMA user_version = 99");
  database.close();
  await expect(openLog(new SqliteStore(folder))).rejects.toThrow(/format 99, from a newer Tidewire/);

  writeFileSync(file, "a shopping list, long enough to be taken for a header ".repeat(10));
  await expect(openLog(new SqliteStore(folder))).rejects.toThrow(/not a database/);
  expect(holds(folder, "a shopping list")).toBe(true);
});
