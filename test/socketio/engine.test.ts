import { once } from "node:events";
import { expect, test } from "vitest";
import { WebSocket } from "ws";
import { startServer } from "../support/server.js";
import { connectClient, connectRaw, settings } from "./clients.js";

async function openPolling(url: string) {
  const base = `${url}/socket.io/?EIO=4&transport=polling`;
  const { sid } = JSON.parse((await (await fetch(base)).text()).slice(1));
  const post = (body: string) => fetch(`${base}&sid=${sid}`, { method: "POST", body });
  const poll = (init = {}) => fetch(`${base}&sid=${sid}`, init);
  await post("40");
  await (await poll()).text();
  return { sid, post, poll };
}

test("a wrong query is refused with Engine.IO's own code", async () => {
  const server = await startServer(settings);
  const codes = {
    "EIO=4": 0,
    "EIO=4&transport=polling&sid=nobody": 1,
    "EIO=3&transport=polling&j=0": 3,
    "EIO=9&transport=polling": 5,
  };
  for (const [query, code] of Object.entries(codes)) {
    const response = await fetch(`${server.url}/socket.io/?${query}`);
    expect([response.status, (await response.json()).code], query).toEqual([400, code]);
  }
});

test("a malformed packet ends its sender alone", async () => {
  const server = await startServer(settings);
  const bystander = await connectClient(server.url, { reconnection: false });
  await bystander.subscribe("a");
  const placeholder = '451-["publish",{"channel":"a","data":{"_placeholder":true,"num":0}}]';
  const broken = ["", "9", "4", "4abc", "42", "42{}", "42[", "42[null]", "40[]", "44{}", '4599-["a"]', Buffer.of(1)];
  for (const packets of [...broken.map((packet) => [packet]), [placeholder, '42["a"]']]) {
    const { ws, closed } = await connectRaw(server.url);
    for (const packet of packets) ws.send(packet);
    await closed;
  }
  await server.publish("a", "fine");
  expect(await bystander.payloads(1)).toEqual(["fine"]);
});

test("a client that answers no ping is dropped", async () => {
  const server = await startServer(settings);
  const client = await connectRaw(server.url);
  const [connection] = server.core.connections.all();
  connection.tick(connection.openedAt + 44_000);
  await client.next("2");
  expect(connection.open).toBe(true);
  connection.tick(Date.now() + 45_000);
  expect(server.core.connections.size).toBe(0);
  await client.closed;
});

test("a second poll at a time, or a body that is no payload, ends the session", async () => {
  const server = await startServer(settings);
  const doubled = await openPolling(server.url);
  const replies = await Promise.all([doubled.poll(), doubled.poll()]);
  expect(replies.map(({ status }) => status).sort()).toEqual([200, 400]);
  const garbled = await openPolling(server.url);
  expect((await garbled.post("abc")).status).toBe(400);
  for (const session of [doubled, garbled]) expect((await session.poll()).status).toBe(400);
  expect(server.core.connections.size).toBe(0);
});

test("a session goes on polling after an upgrade that failed", async () => {
  const server = await startServer(settings);
  const { sid, post, poll } = await openPolling(server.url);
  const ws = new WebSocket(`${server.url.replace("http", "ws")}/socket.io/?EIO=4&transport=websocket&sid=${sid}`);
  await once(ws, "open");
  ws.send("2probe");
  await once(ws, "message");
  ws.send("nonsense");
  await once(ws, "close");
  await post('421["subscribe","a"]');
  expect(await (await poll()).text()).toMatch(/^431\[\{"ok"/);
});

test("a poller that stops reading falls behind, and then catches up", async () => {
  const server = await startServer(settings);
  const { post, poll } = await openPolling(server.url);
  await post('421["subscribe","a"]');
  await (await poll()).text();
  const numbers = [...Array(30).keys()];
  for (const n of numbers) await server.publish("a", { n, filler: "x".repeat(200_000) });
  const [{ link }] = server.core.connections.all();
  expect(link.congested).toBe(true);

  const received: number[] = [];
  while (received.length < numbers.length) {
    for (const packet of (await (await poll()).text()).split("\u001e")) received.push(JSON.parse(packet.slice(2))[1].n);
  }
  expect(received).toEqual(numbers);
});
