// What every store must do. `prepare` makes an empty one, and gives a function that opens it, as often as is wanted.
import { expect, test } from "vitest";
import { Log } from "../../src/log/log.js";
import type { Entry, Store } from "../../src/log/store.js";
import { afterTest } from "../support/machine.js";

export const FOREVER = Number.POSITIVE_INFINITY;

export const draft = (channel: string, data: unknown = 0, more = {}) => ({
  channel,
  data: JSON.stringify(data),
  stored: true,
  ...more,
});

export const keep = (match: string, limits: object) => ({ match, maxAge: FOREVER, maxMessages: FOREVER, ...limits });

export async function openLog(store: Store, retention: any[] = []) {
  const log = await Log.open(store, retention);
  const fed: Entry[] = [];
  let closing: Promise<void> | undefined;
  const close = () => (closing ??= log.close());
  log.listener = { entries: (entries) => entries.forEach((entry) => void fed.push(entry)), jumped() {} };
  afterTest(close);

  const read = (names: string[], query = {}) =>
    store.read({ names, after: 0, through: log.head.position, limit: 1000, maxBytes: 1e7, ...query });
  /** Follows a range to its end, a slice at a time. */
  const readAll = async (names: string[], query: any = {}) => {
    const all = { entries: [] as Entry[], removals: [] as any[] };
    for (let bound = {}, more = true; more; ) {
      const slice = await read(names, { ...query, ...bound });
      all.entries = query.backward ? [...slice.entries, ...all.entries] : [...all.entries, ...slice.entries];
      all.removals.push(...slice.removals);
      [bound, more] = [query.backward ? { through: slice.next } : { after: slice.next }, slice.more];
    }
    return all;
  };
  return { log, store, fed, close, read, readAll, append: (...drafts) => log.append({ drafts }) };
}

const positions = ({ entries }) => entries.map(({ position }) => position);
const range = (count: number) => Array.from({ length: count }, (_, index) => index);

export function storeContract(prepare: () => Promise<() => Store | Promise<Store>>): void {
  async function fresh(retention: any[] = []) {
    const connect = await prepare();
    const reopen = async (rules = retention) => openLog(await connect(), rules);
    return { ...(await reopen()), reopen };
  }

  test("numbers entries in the log and in their channels, and feeds them before it answers", async () => {
    const { append, fed } = await fresh();
    const placed = (await Promise.all([append(draft("a")), append(draft("b"), draft("a"))])).flat();
    expect(placed.map(({ position, offset }) => [position, offset])).toEqual([
      [1, 1],
      [2, 1],
      [3, 2],
    ]);
    expect(fed.map(({ stamp }) => stamp)).toEqual(placed.map(({ stamp }) => stamp));
    expect(fed[0].stamp < fed[1].stamp && fed[1].stamp < fed[2].stamp).toBe(true);
  });

  test("gives back exactly what it was given, after a restart too", async () => {
    const first = await fresh();
    const contents = [
      { channel: "é%_\\'\"😀", data: '{"n":\t9007199254740993, "s":"\\n\\u0000😀"}', event: 'e"', user: "ü" },
      { channel: "NULL", data: '"AAEC"', encoding: "base64", meta: { pusher: { id: 1 } } },
      { channel: "big", data: JSON.stringify("x".repeat(2_000_000)) },
    ];
    await first.append(...contents.map((content) => ({ ...content, stored: true })));
    await first.close();
    const { readAll } = await first.reopen();
    expect((await readAll(["*"])).entries).toEqual(first.fed);
    expect(first.fed).toMatchObject(contents);
    expect(positions(await readAll(["é%_\\*", "N_*"]))).toEqual([1]);
  });

  test("passes on what is not stored, in order with what is", async () => {
    const { append, fed, readAll, store } = await fresh();
    await Promise.all([append(draft("a", 1)), append(draft("t", 2, { stored: false })), append(draft("a", 3))]);
    await append(draft("t", 4, { stored: false }));
    expect(fed.map(({ data, position, offset }) => [data, position, offset])).toEqual([
      ["1", 1, 1],
      ["2", 1, 0],
      ["3", 2, 2],
      ["4", 2, 0],
    ]);
    expect(positions(await readAll(["*"]))).toEqual([1, 2]);
    expect(await store.lastOffset("t")).toBe(0);
  });

  test("stores a key once in a channel: in one batch, in a later one, and after a restart", async () => {
    const first = await fresh();
    const keyed = (channel: string) => draft(channel, 0, { key: "k" });
    const [original, twin, other] = await first.append(keyed("a"), keyed("a"), keyed("b"));
    const repeat = { position: 1, offset: 1, stamp: original.stamp, duplicate: true };
    expect(twin).toEqual(repeat);
    expect(other).toMatchObject({ position: 2, offset: 1 });
    expect(await first.append(keyed("a"))).toEqual([repeat]);
    await first.close();
    const second = await first.reopen();
    expect(await second.append(keyed("a"))).toEqual([repeat]);
    expect(second.fed).toEqual([]);
  });

  test("remembers many keys", async () => {
    const { append } = await fresh();
    const drafts = range(5000).map((index) => draft("a", index, { key: `k${index}` }));
    const first = await append(...drafts);
    expect(await append(...drafts)).toEqual(
      first.map(({ position, offset, stamp }) => ({ position, offset, stamp, duplicate: true })),
    );
  });

  test.each([3, 400])("reads names and patterns over %i channels, in either direction", async (channels) => {
    const first = await fresh();
    const names = range(1200).map((index) =>
      index % 7 === 0 ? "@own" : index % 5 === 0 ? "other" : `c.${index % channels}`,
    );
    await first.append(...names.slice(0, 900).map((name) => draft(name, "x".repeat(100))));
    await first.close();
    const { append, readAll } = await first.reopen();
    await append(...names.slice(900).map((name) => draft(name)));
    const where = (test) =>
      names.flatMap((name, index) => (test(name) && index >= 10 && index < 1150 ? [index + 1] : []));

    for (const backward of [false, true]) {
      const query = { after: 10, through: 1150, limit: 97, backward };
      expect(positions(await readAll(["*"], query))).toEqual(where((name) => name !== "@own"));
      expect(positions(await readAll(["c.*", "c.1", "@own"], query))).toEqual(where((name) => name !== "other"));
      expect(positions(await readAll(["other", "c.2", "none"], query))).toEqual(
        where((name) => name === "other" || name === "c.2"),
      );
      expect(positions(await readAll([], query))).toEqual([]);
    }
  });

  test("stops a slice at its byte limit, but never short of one entry", async () => {
    const { append, read } = await fresh();
    await append(...range(3).map(() => draft("a", "x".repeat(1000))));
    expect(await read(["a"], { maxBytes: 2500 })).toMatchObject({ entries: { length: 2 }, more: true, next: 2 });
    expect(await read(["a"], { maxBytes: 10 })).toMatchObject({ entries: { length: 1 }, more: true, next: 1 });
    expect(await read(["a"], { limit: 3 })).toMatchObject({ more: false, next: 3 });
  });

  test.each([["a"], ["*"]])(
    "reports to %s what is over the count as removed, but only to a cursor that missed it",
    async (name) => {
      const { append, readAll } = await fresh([keep("a", { maxMessages: 2 })]);
      await append(...range(5).map((index) => draft("a", index)));
      const all = await readAll([name]);
      expect([positions(all), all.removals]).toEqual([[4, 5], [{ channel: "a", position: 3 }]]);
      expect((await readAll([name], { after: 3 })).removals).toEqual([]);
    },
  );

  test("never serves what has expired, and goes on counting after it", async () => {
    const first = await fresh([keep("brief", { maxAge: 30 }), keep("*", {})]);
    await first.append(draft("brief"), draft("lasting"), draft("brief"));
    await expect.poll(async () => positions(await first.readAll(["*"]))).toEqual([2]);
    await first.close();
    const { append, readAll } = await first.reopen();
    expect(await readAll(["brief"])).toEqual({ entries: [], removals: [{ channel: "brief", position: 3 }] });
    expect((await readAll(["lasting"])).removals).toEqual([]);
    expect(await append(draft("brief"))).toMatchObject([{ position: 4, offset: 3 }]);
  });

  test("applies new rules to what it already holds", async () => {
    const { append, readAll, store } = await fresh([keep("*", {})]);
    await append(draft("a"), draft("a"), draft("a"));
    await store.setRetention([keep("*", { maxMessages: 1 })]);
    expect(positions(await readAll(["a"]))).toEqual([3]);
  });

  test("commits statements with their entries, and a refused append harms no other", async () => {
    const { log, store, fed } = await fresh();
    await store.migrate("test", [["CREATE TABLE seats (name TEXT PRIMARY KEY, taken_at BIGINT NOT NULL)"]]);
    const take = (name: string, key: string) =>
      log.append({
        drafts: [draft("a", name, { key })],
        statements: [{ sql: "INSERT INTO seats VALUES (?, ?)", parameters: [name, { draft: 0, field: "offset" }] }],
      });
    const guarded = log.append({
      drafts: [draft("a")],
      statements: [
        { sql: "INSERT INTO seats VALUES ('z?', 0)" },
        { sql: "SELECT 1 FROM seats WHERE name = 'none'", orElse: "No such seat." },
      ],
    });
    const outcomes = await Promise.allSettled([
      guarded,
      take("x", "1"),
      take("x", "2"),
      take("y", "2"),
      take("x", "1"),
    ]);
    expect(outcomes).toMatchObject([
      { reason: { code: "conflict", message: "No such seat." } },
      { value: [{ position: 1, offset: 1 }] },
      { reason: { code: "conflict" } },
      { value: [{ position: 2, offset: 2 }] },
      { value: [{ position: 1, duplicate: true }] },
    ]);
    expect(await store.query({ sql: "SELECT * FROM seats ORDER BY name" })).toEqual([
      { name: "x", taken_at: 1 },
      { name: "y", taken_at: 2 },
    ]);
    expect(fed).toHaveLength(2);
  });

  test("runs each migration step once, and refuses tables from a later release", async () => {
    const { store } = await fresh();
    const steps = [["CREATE TABLE things (id BIGINT)"], ["INSERT INTO things VALUES (1)"]];
    for (const wanted of [steps.slice(0, 1), steps, steps]) await store.migrate("test", wanted);
    expect(await store.query({ sql: "SELECT count(*) AS count FROM things" })).toEqual([{ count: 1 }]);
    await expect(store.migrate("test", steps.slice(0, 1))).rejects.toThrow(/newer Tidewire/);
  });

  test("erases a payload, old or new, and keeps its place", async () => {
    const first = await fresh();
    await first.append(...range(3000).map((index) => draft(index % 3 ? "@r" : "other", "secret", { user: "ada" })));
    await first.close();
    const { log, readAll } = await first.reopen();
    const erasures = [1, 1500, 2001, 9999].map((offset) => ({ channel: "@r", offset, data: "null" }));
    await log.append({ drafts: [draft("@r", "secret", { user: "ada" })], erasures });
    const erased = (await readAll(["@r", "other"])).entries.filter(({ data }) => data === "null");
    expect(erased).toMatchObject([1, 1500, 2001].map((offset) => ({ channel: "@r", offset, user: "ada" })));
  });

  test("finds a position by its stamp", async () => {
    const { append, store, fed } = await fresh();
    await append(...range(300).map(() => draft("a", "x".repeat(200))));
    await append(draft("a"));
    for (const index of [0, 1, 150, 299, 300]) expect(await store.seek(fed[index].stamp)).toBe(index + 1);
    expect(await store.seek(fed[0].stamp - 1n)).toBe(0);
    expect(await store.seek(10n ** 19n)).toBe(301);
  });

  test("lists channels by prefix, a page at a time", async () => {
    const first = await fresh();
    await first.append(draft("a.2"), draft("b"), draft("a.2"));
    await first.close();
    const { append, store } = await first.reopen();
    await append(draft("a.1"), draft("a.3"));
    expect(await store.channels("a.", "", 2)).toEqual([
      { channel: "a.1", lastOffset: 1 },
      { channel: "a.2", lastOffset: 2 },
    ]);
    expect(await store.channels("a.", "a.2", 2)).toEqual([{ channel: "a.3", lastOffset: 1 }]);
    expect(await store.sizeInBytes()).toBeGreaterThan(0);
  });

  test("keeps cursors across restarts, and knows another log's", async () => {
    const first = await fresh();
    await first.append(draft("a"));
    const cursor = first.log.cursorAt(1);
    await first.close();
    const { log, append } = await first.reopen();
    await append(draft("a"));
    expect(log.cursorAt(1)).toBe(cursor);
    expect(await log.locate(cursor)).toMatchObject({ is: "known", position: 1 });
    expect(await (await fresh()).log.locate(cursor)).toEqual({ is: "unknown" });
  });
}
