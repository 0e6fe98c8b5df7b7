import { expect, test } from "vitest";
import { nodeOf } from "../../src/cluster/cluster.js";
import { needs } from "../support/machine.js";
import { spawnServer } from "../support/process.js";
import { startServer } from "../support/server.js";
import { startPostgres } from "../support/services.js";
import { connectSocket } from "../support/socket.js";
import { watchTrace } from "./support.js";

test.runIf(needs("postgres"))("one node shows and controls another", async () => {
  const settings = { store: (await startPostgres()).url, secret: "s".repeat(32), apiKey: "k".repeat(32) };
  const here = await startServer(settings);
  const there = await startServer(settings);
  const trace = await watchTrace(here, "@admin.trace?type=subscribe");
  const [near, far] = [await connectSocket(here.url), await connectSocket(there.url)];
  await near.subscribe("public.news");
  await far.subscribe("public.news");
  await there.publish("public.news", 1);
  const id = far.connected.connection;

  expect((await trace.until(({ connection }) => connection === id)).at(-1).node).toBe(nodeOf(id));
  expect(await here.call("/v1/admin/overview")).toMatchObject({ sample: { connections: 3 }, nodes: [{}, {}] });
  expect((await here.call("/v1/admin/channels")).channels).toMatchObject([{ subscribers: 2, lastOffset: 1 }]);
  expect((await here.call(`/v1/admin/settings?node=${nodeOf(id)}`)).settings.port).toBe(there.port);
  await here.call(`/v1/admin/connections/${id}`, { method: "DELETE" });
  expect(await far.closed).toBe(1000);

  const order = { json: { preset: "fanout", duration: "5m" } };
  const running = await there.call("/v1/admin/load-tests", order);
  await expect(here.call("/v1/admin/load-tests", order)).rejects.toMatchObject({ code: "conflict" });
  await here.call(`/v1/admin/load-tests/${running.id}`, { method: "DELETE" });
  expect(await there.call("/v1/admin/load-tests")).toEqual({ tests: [] });

  trace.socket.ws.close();
  await expect.poll(() => there.core.trace.emit).toBeUndefined();
});

test("workers reload their rules without dropping a connection, and can be restarted", async () => {
  const server = await spawnServer({ workers: 2 });
  const socket = await connectSocket(server.url);
  await socket.subscribe("public.news");

  server.configure({ chanels: [] });
  await expect(server.call("/v1/admin/reload", { json: {} })).rejects.toThrow(/not reloaded.*chanels/);
  server.configure({ channels: [{ match: "open.*", subscribe: "anyone" }] });
  const { nodes } = await server.call("/v1/admin/reload", { json: {} });
  expect(nodes).toHaveLength(2);
  expect(await socket.next("unsubscribed")).toMatchObject({ channel: "public.news" });
  await socket.subscribe("open.news");

  await server.call(`/v1/admin/nodes/${nodes[0]}/restart-workers`, { json: {} });
  expect(await socket.next("close")).toMatchObject({ reconnect: true });
  const isNew = async () => (await server.call("/v1/admin/overview")).nodes.map(({ id }) => !nodes.includes(id));
  await expect.poll(isNew).toEqual([true, true]);
});

test("a load test runs against the server itself, and its result outlasts a restart", async () => {
  const server = await startServer();
  await server.call("/v1/admin/load-tests", { json: { preset: "devices", duration: "500ms", target: "self" } });
  const newest = async () => (await server.call("/v1/admin/load-tests")).tests[0];
  await expect.poll(async () => (await newest()).state).not.toBe("running");
  const { result, error } = await newest();
  expect(error).toBeUndefined();
  expect(result.lost).toBe(0);
  expect(server.core.publisher.accepted).toBeGreaterThanOrEqual(result.sent);
  await server.restart();
  expect((await newest()).result).toEqual(result);
});
