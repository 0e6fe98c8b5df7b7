// The fallback routes by hand, as a client in another language would use them.
import { expect, test } from "vitest";
import { startServer, wideOpen } from "../support/server.js";
import { open, reach } from "./support.js";

async function openPolling(settings = {}) {
  const server = await startServer({ ...wideOpen, ...settings });
  const { session } = await server.call("/v1/link", { method: "POST", token: null });
  const at = (query: string, init?) => fetch(`${server.url}/v1/link/${session}?${query}`, init);
  const post = (n: number, body) => at(`n=${n}`, { method: "POST", body });
  expect((await post(0, '{"id":1,"op":"connect"}')).status).toBe(204);
  expect(await (await at("n=0")).json()).toMatchObject({ id: 1, ok: { heartbeat: 25_000 } });
  return { server, at, post };
}

test("a POST that is repeated on the way takes effect once, and ends the session", async () => {
  const { server, at, post } = await openPolling();
  const publish = '{"id":2,"op":"publish","channel":"a","data":1}';
  await post(1, publish);
  await at("n=1");
  expect((await post(1, publish)).status).toBe(409);
  expect((await at("n=2")).status).toBe(404);
  expect((await server.call("/v1/channels/a/messages")).messages).toHaveLength(1);
});

test("a poll that is repeated ends the session, since its first reply may have been lost", async () => {
  const { server, at } = await openPolling();
  expect(await (await at("n=1&hold=false")).text()).toBe("");
  expect((await at("n=1")).status).toBe(409);
  expect(server.core.connections.size).toBe(0);
});

test("bad requests get an error that names the cause", async () => {
  const { server, at, post } = await openPolling();
  expect((await at("", { method: "PUT" })).status).toBe(404);
  for (const id of ["", "x", "__proto__", "%ff"]) expect((await server.http(`/v1/link/${id}?n=0`)).status).toBe(404);
  await post(1, "{broken");
  expect(await (await at("n=1")).json()).toMatchObject({ error: { code: "bad_request" } });
  expect(await (await post(2, Uint8Array.of(0xc3))).json()).toMatchObject({
    error: { message: expect.stringContaining("utf-8") },
  });
  expect(server.core.connections.size).toBe(0);
});

test("a stream whose client never answers a ping is ended, and one whose client does is kept", async () => {
  const server = await startServer({ ...wideOpen, heartbeat: "300ms" });
  const client = open(server.url, { transports: ["sse"] });
  await reach(client, "connected");
  const { id } = client;
  const reader = (await server.http("/v1/link")).body?.pipeThrough(new TextDecoderStream()).getReader() as any;
  const session = /^id:(\S+)/.exec((await reader.read()).value)?.[1];
  await server.http(`/v1/link/${session}?n=0`, { method: "POST", body: '{"op":"connect"}' });
  await expect.poll(() => server.core.connections.size).toBe(1);
  expect(server.core.connections.get(id as string)).toBeDefined();
});

test("a client that is turned away learns why, and gets in later", async () => {
  const server = await startServer(wideOpen);
  server.core.connections.accepting = false;
  const client = open(server.url);
  expect((await client.errors.next()).message).toMatch(/no new connections/);
  server.core.connections.accepting = true;
  await reach(client, "connected");
});
