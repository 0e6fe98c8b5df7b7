import { once } from "node:events";
import { connect } from "node:net";
import { expect, test, vi } from "vitest";
import { Allowance } from "../../src/http/allowance.js";
import { afterTest } from "../support/machine.js";
import { startServer, wideOpen } from "../support/server.js";

const MIB = 1024 * 1024;

/** Sends a request by hand, and reads only the start of the reply. Resolves to its status. */
async function send(server, ...parts: (string | Buffer)[]): Promise<number> {
  const socket = connect(server.port, "127.0.0.1").on("error", () => {});
  afterTest(() => socket.destroy());
  for (const part of parts) socket.write(part);
  await once(socket, "readable");
  return Number(`${socket.read(12)}`.slice(9));
}

const startOfBatch = (length: number) => `POST /v1/publish HTTP/1.1\r\nHost: x\r\nContent-Length: ${length}\r\n\r\n`;

test("past its limit an allowance evicts the oldest holders, once they have had their time", () => {
  const allowance = new Allowance();
  const holders = [vi.fn(), vi.fn(), vi.fn()];
  const began = Date.now();
  for (const holder of holders) allowance.hold(holder, 50 * MIB);
  expect(allowance.makeRoom(began)).toBe(false);
  expect(allowance.makeRoom(Date.now() + 5000)).toBe(true);
  expect(holders.map(({ mock }) => mock.calls.length)).toEqual([1, 0, 0]);
});

test("large bodies that never end are refused, and do not keep another out for long", async () => {
  const server = await startServer(wideOpen);
  const most = Buffer.alloc(7 * MIB, " ");
  const hoarders = Array.from({ length: 20 }, () => send(server, startOfBatch(8 * MIB), most));
  expect(await Promise.race(hoarders)).toBe(503);
  await expect.poll(() => server.publish("a", "x".repeat(1_000_000)).catch(() => {})).toMatchObject({ offset: 1 });
});

test("large pages that nobody reads are refused, and do not keep another out for long", async () => {
  const server = await startServer(wideOpen);
  for (let count = 0; count < 8; count++) await server.publish("a", "x".repeat(1_000_000));
  const path = "/v1/channels/a/messages";
  const served = vi.spyOn(server.core.router, "request");
  await Promise.all(Array.from({ length: 20 }, () => send(server, `GET ${path} HTTP/1.1\r\nHost: x\r\n\r\n`)));
  const open = served.mock.calls.filter(([{ socket }]) => !socket.destroyed);
  const unsent = open.reduce((sum, [, response]) => sum + response.writableLength, 0);
  expect(unsent).toBeLessThan(140 * MIB);
  await expect.poll(async () => (await server.call(path).catch(() => {}))?.messages.length).toBe(8);
});

test("a large batch from someone who may publish nothing is refused unread", async () => {
  expect(await send(await startServer(), startOfBatch(MIB))).toBe(401);
});

test("a batch of a million bad messages gets one short error", async () => {
  const server = await startServer();
  const json = { messages: Array(1_000_000).fill(0) };
  await expect(server.call("/v1/publish", { json })).rejects.toThrow(/^"messages\[0\]" in the body is not valid/);
});
