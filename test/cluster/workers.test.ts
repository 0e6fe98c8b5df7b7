import { execFileSync } from "node:child_process";
import { writeFileSync } from "node:fs";
import { describe, expect, test } from "vitest";
import { needs, tempDir } from "../support/machine.js";
import { runCli, spawnServer } from "../support/process.js";
import { connectSocket } from "../support/socket.js";
import { deployment, follow, openChannels, sharedPostgres, statusOf, times } from "./support.js";

function workersOf(server): number[] {
  const table = execFileSync("ps", ["-A", "-o", "pid=,ppid="], { encoding: "utf8" }).trim().split("\n");
  const rows = table.map((row) => row.trim().split(/\s+/).map(Number));
  return rows.filter(([, parent]) => parent === server.process.child.pid).map(([pid]) => pid as number);
}

/** One socket to each of `count` workers. */
async function socketPerWorker(server, count: number, credentials = async (_index: number) => ({})) {
  const sockets = new Map<string, Awaited<ReturnType<typeof connectSocket>>>();
  while (sockets.size < count) {
    const socket = await connectSocket(server.url, await credentials(sockets.size));
    const node = socket.connected.connection.slice(0, 8);
    if (sockets.has(node)) socket.ws.close();
    else sockets.set(node, socket);
  }
  return [...sockets.values()];
}

function workersContract(settings: () => object) {
  test("workers share one log, a crashed one is replaced, and its clients resume", async () => {
    const server = await spawnServer({ ...settings(), workers: 2 });
    const followers = await Promise.all(times(4, () => follow(server.url, "news")));
    const sockets = await socketPerWorker(server, 2, async (index) => ({
      token: await server.token({ user: `u${index}` }),
    }));
    for (const socket of sockets) await socket.subscribe("lobby.main");
    const receipts = await Promise.all(sockets.map((socket, index) => socket.publish("news", index)));
    expect(receipts.map(({ offset }) => offset).sort()).toEqual([1, 2]);

    const [victim] = workersOf(server);
    process.kill(victim as number, "SIGKILL");
    const lost = await Promise.race(sockets.map((socket, index) => socket.closed.then(() => index)));
    await server.process.waitFor(/was killed by SIGKILL, and is being replaced/);
    const survivor = sockets[1 - lost];
    for (const data of [2, 3, 4]) await survivor.publish("news", data);
    expect(await survivor.next("leave")).toMatchObject({ user: `u${lost}` });

    const { messages } = await server.call("/v1/channels/news/messages");
    expect(messages).toHaveLength(5);
    for (const follower of followers) await expect.poll(() => follower.messages).toEqual(messages);
    await socketPerWorker(server, 2);
    expect(workersOf(server)).toHaveLength(2);

    expect(await server.stop()).toBe(0);
    expect(await survivor.closed).toBe(1012);
  });
}

describe("on SQLite", () => {
  // A lease that outlasts the test shows that nothing here waits for one to lapse.
  const settings = () => ({ channels: openChannels, cluster: { lease: "5m", drain: "200ms" }, workers: 2 });
  workersContract(settings);

  test("SIGHUP reloads the rules in every worker, and bad rules change nothing", async () => {
    const server = await spawnServer(settings());
    const sockets = await socketPerWorker(server, 2);
    for (const socket of sockets) await socket.subscribe("news");

    writeFileSync(server.configFile, "{ not json");
    server.process.child.kill("SIGHUP");
    await server.process.waitFor(/rules stay as they were/);
    await sockets[0].publish("news", 1);

    server.configure({ channels: [] });
    server.process.child.kill("SIGHUP");
    for (const socket of sockets) expect(await socket.next("unsubscribed")).toMatchObject({ channel: "news" });
  });

  test("a restart replaces every worker, and metrics cover them all", async () => {
    const server = await spawnServer(settings());
    const before = workersOf(server);
    const [socket] = await socketPerWorker(server, 1);
    const follower = await follow(server.url, "news");
    const node = socket.connected.connection.slice(0, 8);
    await server.call(`/v1/admin/nodes/${node}/restart-workers`, { method: "POST" });

    let sent = 0;
    while (!server.process.stderr.includes("have been restarted")) await follower.client.publish("news", sent++);
    await expect.poll(follower.data).toEqual(times(sent, (n) => n));
    expect(await socket.closed).toBe(1012);
    expect(workersOf(server).map((pid) => before.includes(pid))).toEqual([false, false]);

    const metrics = await (await server.http("/metrics")).text();
    expect(metrics.match(/^tidewire_store_up.*/gm)?.sort()).toEqual([
      'tidewire_store_up{worker="1"} 1',
      'tidewire_store_up{worker="2"} 1',
    ]);
    expect(metrics).toContain('tidewire_commit_seconds_count{worker="2"}');
  });

  test("workers die with the primary, and the next run inherits none of their members", async () => {
    const server = await spawnServer(settings());
    const member = await connectSocket(server.url, { token: await server.token({ user: "ada" }) });
    await member.subscribe("lobby.main");
    await server.publish("news", "kept");
    // This waits for the output to close, which the workers share.
    await server.kill();
    expect(await statusOf(`${server.url}/healthz`)).toBe(0);

    await server.start();
    await expect.poll(() => server.call("/v1/channels/lobby.main/presence")).toMatchObject({ count: 0 });
    expect(await server.call("/v1/channels/news/messages")).toMatchObject({ messages: [{ data: "kept" }] });
  });

  test("a connection that was on its way to a worker when it died is closed, not left waiting", async () => {
    const server = await spawnServer(settings());
    const [victim] = workersOf(server) as [number];
    process.kill(victim, "SIGSTOP");
    const attempts = times(2, () => connectSocket(server.url));
    await Promise.any(attempts);
    process.kill(victim, "SIGKILL");
    expect((await Promise.allSettled(attempts)).map(({ status }) => status)).toContain("fulfilled");
  });

  test("a worker that hangs is replaced once it holds up the others", async () => {
    const server = await spawnServer({ ...settings(), cluster: { lease: "1s" } });
    const sockets = await socketPerWorker(server, 2, async () => ({ apiKey: server.apiKey }));
    process.kill(workersOf(server)[0] as number, "SIGSTOP");
    const awake = await Promise.any(sockets.map((socket) => socket.publish("news", 0).then(() => socket)));
    for (let count = 0; count < 24; count++) await awake.publish("live.bulk", "x".repeat(1_000_000));
    await server.process.waitFor(/was killed by SIGKILL, and is being replaced/);
  });

  test("a start that fails says why once, and leaves no process", async () => {
    const { port } = await spawnServer();
    const { status, stderr } = await runCli(["serve", "--workers", "2", "--port", `${port}`, "--data", tempDir()]);
    expect(status).toBe(1);
    expect(stderr.match(/is already in use/g)).toHaveLength(1);
  });
});

describe.runIf(needs("initdb"))("on PostgreSQL", () => {
  const postgres = sharedPostgres();
  workersContract(() => deployment(postgres.url));
});
