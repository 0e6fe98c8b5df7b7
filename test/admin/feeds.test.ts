import fc from "fast-check";
import { expect, test } from "vitest";
import { readTraceFeed, TRACE_TYPES, traceFeed } from "../../src/admin/feed-names.js";
import { checkChannel } from "../../src/wire/names.js";
import { fuzzing } from "../support/machine.js";
import { startServer } from "../support/server.js";
import { connectSocket } from "../support/socket.js";
import { watchTrace } from "./support.js";

test("the overview feed keeps speaking, and writes nothing to the log", async () => {
  const server = await startServer();
  const head = server.core.log.head;
  const socket = await connectSocket(server.url, { apiKey: server.apiKey });
  await socket.subscribe("@admin.overview");
  const [first, second] = await socket.messages(2);
  expect(first.data.sample.connections).toBe(1);
  expect(second.data.sample.time).toBeGreaterThan(first.data.sample.time);
  expect(server.core.log.head).toEqual(head);
});

test("the trace tells a client's story, and is on only while it is watched", async () => {
  const server = await startServer();
  expect(server.core.trace.emit).toBeUndefined();
  const trace = await watchTrace(server, "@admin.trace?search=ada");

  await connectSocket(server.url);
  const ada = await connectSocket(server.url, { token: await server.token({ user: "ada", publish: ["public.a"] }) });
  await ada.subscribe("public.a");
  await ada.publish("public.a", "a private thought", { event: "said" });
  await ada.subscribe("closed").catch(() => {});
  ada.ws.close();

  const events = await trace.until(({ type }) => type === "disconnect");
  expect(events).toMatchObject([
    { type: "connect", connection: ada.connected.connection },
    { type: "subscribe", channel: "public.a" },
    { type: "publish", detail: "said" },
    { type: "refusal", channel: "closed", error: { code: "forbidden" } },
    { type: "unsubscribe" },
    { type: "disconnect" },
  ]);
  expect(JSON.stringify(events)).not.toContain("thought");

  trace.socket.ws.close();
  await expect.poll(() => server.core.trace.emit).toBeUndefined();
});

test("a flood is counted, and hides no refusal", async () => {
  const server = await startServer();
  const trace = await watchTrace(server, "@admin.trace?type=publish,refusal");
  await server.call("/v1/publish", { json: { messages: Array(1000).fill({ channel: "busy", data: 1 }) } });
  await server.http("/v1/channels/closed/messages", { token: null });
  const events = await trace.until(({ type }) => type === "refusal");
  expect(events).toHaveLength(51);
  expect(trace.skipped).toBe(950);
});

test("any filter makes a valid channel name, and comes back from it", () => {
  const filters = fc.record({ types: fc.subarray([...TRACE_TYPES]), search: fc.string({ unit: "binary" }) });
  const punctuation = fc.string({ unit: fc.constantFrom(..."%&+*=?# \n2A") }).map((search) => ({ types: [], search }));
  fc.assert(
    fc.property(fc.oneof(filters, punctuation), (filter) => {
      const name = traceFeed(filter);
      checkChannel(name);
      expect(readTraceFeed(name)).toEqual(filter);
    }),
    fuzzing,
  );
});
