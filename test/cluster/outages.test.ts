import { describe, expect, test } from "vitest";
import { needs } from "../support/machine.js";
import { startProxy } from "../support/proxy.js";
import { startServer } from "../support/server.js";
import { startRedis } from "../support/services.js";
import { connectSocket } from "../support/socket.js";
import { connectClient, deployment, follow, sharedPostgres, startNodes, statusOf } from "./support.js";

const quiet = { logLevel: "silent" };

describe.runIf(needs("initdb", "redis-server"))("outages", () => {
  const postgres = sharedPostgres();

  test("while PostgreSQL is away nodes are not ready, refuse publishes and keep subscribers; then all resumes", async () => {
    const settings = deployment(postgres.url, quiet);
    const nodes = await startNodes(2, settings);
    const subscriber = await connectSocket(nodes[1].url, { token: await nodes[1].token({ user: "ada" }) });
    for (const channel of ["news", "lobby.main"]) await subscriber.subscribe(channel);

    await postgres.stop();
    for (const node of nodes) {
      await expect.poll(() => statusOf(`${node.url}/readyz`)).toBe(503);
      expect(await statusOf(`${node.url}/healthz`)).toBe(200);
    }
    await expect(nodes[0].publish("news", "refused")).rejects.toMatchObject({ code: "unavailable", status: 503 });

    await postgres.start();
    for (const node of nodes) await expect.poll(() => statusOf(`${node.url}/readyz`)).toBe(200);
    await nodes[0].publish("news", "resumed");
    expect(await subscriber.next("message")).toMatchObject({ data: "resumed", offset: 1 });
    expect(await nodes[0].call("/v1/channels/lobby.main/presence")).toMatchObject({ members: [{ user: "ada" }] });
  });

  test("a commit whose reply was lost is stored once", async () => {
    const link = await startProxy(postgres.port);
    const settings = deployment(postgres.url, quiet);
    const witness = await startServer(settings);
    const node = await startServer({ ...settings, store: postgres.url.replace(`${postgres.port}`, `${link.port}`) });
    const followers = [await follow(witness.url, "news"), await follow(node.url, "news")];

    let sawMessage = false;
    link.onData = (chunk) => {
      sawMessage ||= chunk.includes("precious");
      if (sawMessage && chunk.includes("COMMIT")) link.swallow("down");
    };
    const receipt = connectClient(node.url).publish("news", "precious");
    await expect.poll(followers[0].data).toEqual(["precious"]);
    link.onData = undefined;
    link.cut();
    link.resume();

    expect(await receipt).toMatchObject({ offset: 1 });
    await witness.publish("news", "next");
    for (const follower of followers) await expect.poll(follower.data).toEqual(["precious", "next"]);
  });

  test("Redis restarts empty and refuses the first redials, and nothing stored is lost", async () => {
    const redis = await startRedis(["--requirepass", "p@ss"]);
    const link = await startProxy(redis.port);
    const [a, b] = await startNodes(
      2,
      deployment(postgres.url, { ...quiet, bus: `redis://:p%40ss@127.0.0.1:${link.port}` }),
    );
    const follower = await follow(b.url, "news");
    await a.publish("news", "before");

    link.refusing = true;
    await redis.stop();
    const dialled = link.accepted;
    await a.publish("news", "during");
    await expect.poll(follower.data).toEqual(["before", "during"]);
    expect(await statusOf(`${a.url}/readyz`)).toBe(200);

    await redis.start();
    await expect.poll(() => link.accepted).toBeGreaterThan(dialled);
    link.refusing = false;
    b.core.cluster.handle("ping", () => "pong");
    await expect.poll(() => a.core.cluster.ask(b.core.cluster.node.id, "ping", null, 200)).toBe("pong");
    await a.publish("news", "after");
    await expect.poll(follower.data).toEqual(["before", "during", "after"]);
    expect(follower).toMatchObject({ gaps: [], states: [] });
  });
});
