import fc from "fast-check";
import { expect, test } from "vitest";
import { fuzzing } from "../support/machine.js";
import { startServer } from "../support/server.js";
import { app, connectPusher, openWire, serverSdk, settings } from "./clients.js";

const channel = fc.oneof(
  fc.constantFrom("public.a", "private-a", "presence-a", "cache-a", "*", "@x", "__proto__"),
  fc.jsonValue(),
);

test.each([
  ["/app/wrong?protocol=7", 4001],
  [`/app/${app.key}?protocol=x`, 4006],
  [`/app/${app.key}?protocol=3`, 4007],
  [`/app/${app.key}`, 4008],
])("%s is closed with %i", async (path, code) => {
  const wire = await openWire(await startServer(settings()), path);
  expect(wire.first).toMatchObject({ event: "pusher:error", data: { code } });
  expect(await wire.closed).toBe(code);
});

test("no frame costs its sender more than an error, or anyone else anything", async () => {
  const server = await startServer(settings({}, { limits: { commandsPerSecond: 0 } }));
  const bystander = await (await connectPusher(server)).join("public.a");
  const wire = await openWire(server);
  const command = fc.record(
    {
      event: fc.oneof(fc.constantFrom("pusher:subscribe", "pusher:unsubscribe", "client-x"), fc.jsonValue()),
      channel,
      data: fc.oneof(fc.jsonValue(), fc.record({ channel, auth: fc.jsonValue(), channel_data: fc.json() })),
    },
    { requiredKeys: [] },
  );
  const frame = fc.oneof(fc.string(), fc.json(), fc.uint8Array(), {
    arbitrary: command.map((each) => JSON.stringify(each)),
    weight: 5,
  });
  await fc.assert(
    fc.asyncProperty(frame, async (frame) => {
      wire.ws.send(frame);
      wire.send("pusher:ping", {});
      const pong = wire.frames.next(({ event }) => event === "pusher:pong");
      expect(await Promise.race([pong, wire.closed])).toMatchObject({ event: "pusher:pong" });
    }),
    fuzzing,
  );
  await server.publish("public.a", "still here");
  expect((await bystander.next()).data).toBe("still here");
});

test("no signed body is the server's fault", async () => {
  const server = await startServer(settings());
  const event = fc.record({
    name: fc.string(),
    data: fc.oneof(fc.json(), fc.string({ unit: "binary" })),
    channel,
    info: fc.string(),
  });
  const body = fc.oneof(fc.jsonValue(), event, fc.record({ batch: fc.array(event, { maxLength: 3 }) }));
  await fc.assert(
    fc.asyncProperty(fc.constantFrom("/events", "/batch_events"), body, async (path, body: any) => {
      const { status } = await serverSdk(server)
        .post({ path, body })
        .catch((error) => error);
      expect(status).toBeLessThan(500);
    }),
    fuzzing,
  );
});
