import { renameSync, rmSync } from "node:fs";
import { pino } from "pino";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { moveToPostgres } from "../../src/log/move.js";
import { Database as Postgres } from "../../src/log/postgres/database.js";
import { connectPostgres } from "../../src/log/postgres/index.js";
import { SqliteStore } from "../../src/log/sqlite/store.js";
import { afterTest, needs, tempDir } from "../support/machine.js";
import { startProxy } from "../support/proxy.js";
import { startPostgres, startRedis } from "../support/services.js";
import { draft, keep, openLog, storeContract } from "./contract.js";

describe.runIf(needs("initdb", "redis-server"))("on PostgreSQL", () => {
  let postgres;
  let count = 0;
  beforeAll(async () => {
    postgres = await startPostgres();
  });
  afterAll(() => postgres.close());

  /** Gives a function that connects one more node to a new deployment. */
  const deployment = (options = {}) => {
    const namespace = `test-${++count}`;
    const connect = async (more = {}) => {
      const { store, bus } = await connectPostgres(
        { store: postgres.url, namespace, ...options, ...more },
        pino({ level: "silent" }),
      );
      afterTest(() => bus.close());
      return store;
    };
    return Object.assign(connect, { namespace });
  };

  describe("the store's contract", () => storeContract(async () => deployment()));

  test.each(["PostgreSQL", "Redis"])("nodes that start together see one order, with %s as the bus", async (bus) => {
    const connect = deployment(bus === "Redis" ? { bus: (await startRedis()).url } : {});
    const nodes = await Promise.all([1, 2, 3].map(async () => openLog(await connect())));
    const publish = async ({ append }, node: number) => {
      for (let index = 0; index < 30; index++) {
        const padding = index % 10 === 0 ? "é😀".repeat(index === 10 ? 200_000 : 20_000) : "";
        await append(draft("a", [node, index, padding], { stored: index % 4 > 0 }));
      }
    };
    await Promise.all(nodes.map(publish));
    await Promise.all(nodes.map(({ store }) => store.sync()));
    expect(nodes[0].fed).toHaveLength(90);
    for (const { fed } of nodes) expect(fed).toEqual(nodes[0].fed);
  });

  test("a commit whose reply is lost is acknowledged, and stored once", async () => {
    const proxy = await startProxy(postgres.port);
    const { append, readAll } = await openLog(
      await deployment({ store: postgres.url.replace(postgres.port, proxy.port) })(),
    );
    let committing = false;
    proxy.onData = (chunk, side) => {
      if (side === "up") committing ||= chunk.includes("COMMIT");
      else if (committing && chunk.includes("COMMIT")) {
        proxy.onData = undefined;
        proxy.cut();
      }
    };
    expect(await append(draft("a"))).toMatchObject([{ position: 1 }]);
    expect(proxy.onData).toBeUndefined();
    expect((await readAll(["a"])).entries).toHaveLength(1);
  });

  test("a node that stalls half way through sending a commit does not hold up the others for good", async () => {
    const proxy = await startProxy(postgres.port);
    const connect = deployment();
    const stalling = await openLog(await connect({ store: postgres.url.replace(postgres.port, proxy.port) }));
    const other = await openLog(await connect());
    const stalled = new Promise<void>((resolve) => {
      proxy.onData = (chunk) => {
        if (chunk.includes("halfway")) resolve(proxy.stall("up"));
      };
    });
    const lost = stalling.append(draft("a", `${"x".repeat(200_000)}halfway`)).catch(({ code }) => code);
    await stalled;
    await expect.poll(() => other.append(draft("a", 0, { key: "k" }))).toMatchObject([{ position: 1 }]);
    proxy.close();
    expect(await lost).toBe("unavailable");
  });

  test("refuses a database that could not hold every message", async () => {
    const database = new Postgres(postgres.url, "none", 1);
    afterTest(() => database.close());
    await database.sql("CREATE DATABASE latin ENCODING 'LATIN1' TEMPLATE template0");
    const store = await deployment({ store: postgres.url.replace(/postgres$/, "latin") })();
    await expect(openLog(store)).rejects.toThrow(/encoding is LATIN1. Create one with UTF8/);
  });

  test("a key that has lapsed stores again, swept or not", async () => {
    const { append, store } = await openLog(await deployment()());
    await append(draft("a", 0, { key: "k" }));
    await store.query({ sql: "UPDATE log_keys SET stamp = 1" });
    await append(draft("a", 0, { key: "k" }));
    expect(await append(draft("a", 0, { key: "k" }))).toMatchObject([{ position: 2, duplicate: true }]);
  });

  test("sweeps what has expired, and still reports it", async () => {
    const { append, store, readAll } = await openLog(await deployment()(), [
      keep("aged", { maxAge: 1 }),
      keep("*", { maxMessages: 1 }),
    ]);
    await append(draft("aged"), draft("counted"), draft("counted"));
    await store.query({ sql: "UPDATE log_entries SET stamp = stamp - 600000000" });
    await store.query({ sql: "UPDATE log_channels SET due = due - 60000" });
    await expect.poll(() => store.query({ sql: "SELECT position FROM log_entries" })).toEqual([{ position: 3 }]);
    expect((await readAll(["*"])).removals).toEqual([
      { channel: "aged", position: 1 },
      { channel: "counted", position: 2 },
    ]);
  });

  test("takes over an embedded store, with its cursors, keys, gaps and tables", async () => {
    const folder = tempDir();
    const rules = [keep("a", { maxMessages: 2 })];
    const embedded = await openLog(new SqliteStore(folder), rules);
    const steps = [["CREATE TABLE notes (id BIGINT PRIMARY KEY, body TEXT)", "INSERT INTO notes VALUES (1, 'é')"]];
    await embedded.store.migrate("test", steps);
    await embedded.append(
      ...Array.from({ length: 3000 }, (_, index) =>
        draft(index < 3 ? "a" : "b", index, { key: `${index}`, user: "ü" }),
      ),
    );
    const before = await embedded.readAll(["*"]);
    const connect = deployment();
    const move = () => moveToPostgres(folder, { store: postgres.url, namespace: connect.namespace }, () => {});
    await expect(move()).rejects.toThrow(/already using it/);
    await embedded.close();
    await move();
    await expect(move()).rejects.toThrow(/not empty/);

    const { log, store, append, readAll } = await openLog(await connect(), rules);
    await store.migrate("test", steps);
    expect(await readAll(["*"])).toEqual(before);
    expect(await log.locate(embedded.log.cursorAt(3000))).toMatchObject({ is: "known", position: 3000 });
    expect(await append(draft("b", 0, { key: "7" }), draft("a"))).toMatchObject([
      { position: 8, duplicate: true },
      { position: 3001, offset: 4 },
    ]);
    expect(await store.query({ sql: "SELECT * FROM notes" })).toEqual([{ id: 1, body: "é" }]);
  });

  test("a failover to an earlier copy is noticed by a running node, and resets cursors from the lost part", async () => {
    const { log, store, append } = await openLog(await deployment()());
    const appendOnceBack = () =>
      expect
        .poll(() =>
          append(draft("a")).then(
            () => true,
            () => false,
          ),
        )
        .toBe(true);
    await append(draft("a"));
    await postgres.stop("fast");
    await postgres.run("cp", "-a", postgres.data, `${postgres.data}.copy`);
    await expect(append(draft("a"))).rejects.toMatchObject({ code: "unavailable" });
    await expect.poll(() => store.healthy).toBe(false);
    await postgres.start();
    await appendOnceBack();
    const lost = log.cursorAt(2);

    let jumps = 0;
    (log.listener as any).jumped = () => jumps++;
    await postgres.stop();
    rmSync(postgres.data, { recursive: true });
    renameSync(`${postgres.data}.copy`, postgres.data);
    await postgres.start();
    await appendOnceBack();
    expect([jumps, log.head.position]).toEqual([1, 2]);
    expect(await log.locate(lost)).toEqual({ is: "reset", position: 1 });
  });
});
