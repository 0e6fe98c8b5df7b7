import { randomUUID } from "node:crypto";
import { renameSync, rmSync } from "node:fs";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { needs } from "../support/machine.js";
import { spawnServer } from "../support/process.js";
import { startServer } from "../support/server.js";
import { startPostgres } from "../support/services.js";
import { enter, logged, rooms, usersOn } from "./support.js";

describe.runIf(needs("initdb"))("presence across nodes", () => {
  let postgres: Awaited<ReturnType<typeof startPostgres>>;
  beforeAll(async () => {
    postgres = await startPostgres();
  });
  afterAll(() => postgres.close());

  const deployment = (grace: string, lease = "10s") => ({
    ...{ store: postgres.url, namespace: randomUUID(), secret: "secret", apiKey: "key" },
    ...{ channels: rooms, presence: { grace }, cluster: { lease } },
  });

  test("nodes that race for the same places log one join and one leave for each, in turn", async () => {
    const settings = deployment("0s");
    const nodes = [await startServer(settings), await startServer(settings), await startServer(settings)];
    const heard = new Map<string, string[]>();
    nodes[0].core.presence.watch(({ type, user }) => heard.set(user, [...(heard.get(user) ?? []), type]));
    const users = Array.from({ length: 600 }, (_, n) => `user ${n}`);

    for (let round = 0; round < 2; round++) {
      const seats = nodes.flatMap(({ core }) => users.map((user) => core.presence.join("room.a", { user })));
      await Promise.all(seats.map(({ taken }) => taken));
      expect(nodes.map(({ core }) => core.presence.count("room.a"))).toEqual([600, 600, 600]);
      for (const seat of seats) seat.leave("deliberate");
      await expect.poll(() => nodes.map(({ core }) => core.presence.count("room.a"))).toEqual([0, 0, 0]);
    }
    expect([...heard.values()]).toEqual(users.map(() => ["join", "leave", "join", "leave"]));
    expect(await nodes[0].core.log.store.lastOffset("@system.presence")).toBe(2400);
  });

  test("the newest info wins, whichever node sets it", async () => {
    const settings = deployment("0s");
    const [a, b] = [await startServer(settings), await startServer(settings)];
    for (const [node, info] of [
      [a, "x"],
      [b, "y"],
      [a, "x"],
    ] as const) {
      await node.core.presence.join("room.a", { user: "ada", info }).taken;
      for (const { call } of [a, b])
        expect((await call("/v1/channels/room.a/presence")).members).toEqual([{ user: "ada", info }]);
    }
  });

  test("a member who moves off a node that stops never leaves, and a newcomer node has the list", async () => {
    const settings = deployment("4s");
    const [a, b] = [await startServer(settings), await startServer(settings)];
    await Promise.all([enter(a, "mover"), enter(a, "quitter")]);
    const ada = await enter(b, "ada");
    expect(ada.list.count).toBe(3);
    await a.stop();
    await enter(b, "mover");
    expect(await ada.next()).toMatchObject({ op: "leave", user: "quitter" });
    await a.start();
    expect([await usersOn(a), await usersOn(b)]).toEqual([
      ["ada", "mover"],
      ["ada", "mover"],
    ]);
  });

  test("a paused node's members leave once, and join again when it wakes", async () => {
    const settings = deployment("0s", "2s");
    const [paused, b, c] = await Promise.all([spawnServer(settings), startServer(settings), startServer(settings)]);
    await Promise.all([enter(paused, "bob"), enter(paused, "both"), enter(c, "both")]);
    const ada = await enter(b, "ada");
    paused.process.child.kill("SIGSTOP");
    expect(await ada.next("leave")).toMatchObject({ user: "bob" });
    expect(await usersOn(c)).toEqual(["ada", "both"]);

    paused.process.child.kill("SIGCONT");
    expect(await ada.next("join")).toMatchObject({ user: "bob" });
    expect(await usersOn(paused)).toEqual(["ada", "bob", "both"]);
    await paused.kill();
    await ada.next("leave");
    expect((await logged(c)).filter((event) => event.endsWith("bob"))).toEqual([
      "join bob",
      "leave bob",
      "join bob",
      "leave bob",
    ]);
  });

  test("after a failover to an earlier copy, the list is that of who is there now", async () => {
    const server = await startServer({ ...deployment("0s"), logLevel: "silent" });
    const { presence } = server.core;
    const [stayer, ghost] = ["stayer", "ghost"].map((user) => presence.join("room.a", { user }));
    await Promise.all([stayer.taken, ghost.taken]);
    await postgres.stop("fast");
    await postgres.run("cp", "-a", postgres.data, `${postgres.data}.copy`);
    await postgres.start();
    ghost.leave("deliberate");
    await expect.poll(() => presence.count("room.a")).toBe(1);
    await presence.join("room.a", { user: "latecomer" }).taken;

    await postgres.stop();
    rmSync(postgres.data, { recursive: true });
    renameSync(`${postgres.data}.copy`, postgres.data);
    await postgres.start();
    await expect
      .poll(async () => (await logged(server)).toSorted())
      .toEqual(["join ghost", "join latecomer", "join stayer", "leave ghost"]);
    await expect.poll(() => usersOn(server)).toEqual(["latecomer", "stayer"]);
  });

  test("while the store is away joins are refused, and leaves wait for it", async () => {
    const server = await startServer({ ...deployment("1h"), logLevel: "silent" });
    const [ada, bob] = [await enter(server, "ada"), await enter(server, "bob")];
    await postgres.stop("fast");
    await bob.call("unsubscribe", { channel: "room.a" });
    await expect(enter(server, "cy")).rejects.toMatchObject({ code: "unavailable" });
    expect(await usersOn(server)).toEqual(["ada", "bob"]);
    await postgres.start();
    expect(await ada.next("leave")).toMatchObject({ user: "bob" });
    expect(await logged(server)).toEqual(["join ada", "join bob", "leave bob"]);
  });
});
