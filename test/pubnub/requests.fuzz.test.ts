import fc from "fast-check";
import { expect, test } from "vitest";
import { fuzzing } from "../support/machine.js";
import { startServer } from "../support/server.js";
import { keys, presencePath, publishPath, request, settings } from "./clients.js";

const segment = fc.oneof(
  fc.constantFrom(
    "open.a",
    "room.a",
    "room.a,room.b",
    "room.*",
    "room.a-pnpres",
    "-pnpres",
    ",",
    "%",
    "%ff",
    "__proto__",
    "@x",
  ),
  fc.oneof(fc.string({ unit: "grapheme" }), fc.json()).map(encodeURIComponent),
);

const path = fc
  .tuple(segment, segment)
  .chain(([channels, other]) =>
    fc.constantFrom(
      `${publishPath("open.a")}/x${other}`,
      `/signal/${keys.publishKey}/${keys.subscribeKey}/0/${channels}/0/${other}`,
      `/v2/subscribe/${keys.subscribeKey}/${channels}/0`,
      `/v2/history/sub-key/${keys.subscribeKey}/channel/${channels}`,
      `/v3/history/sub-key/${keys.subscribeKey}/channel/${channels}`,
      `/v3/history/sub-key/${keys.subscribeKey}/message-counts/${channels}`,
      ...["", "/heartbeat", "/leave", `/uuid/${other}`, `/uuid/${other}/data`].map((rest) =>
        presencePath(`/channel/${channels}${rest}`),
      ),
    ),
  );

// Without "tt", which would hold the request.
const name = fc.constantFrom(
  ...["uuid", "state", "meta", "heartbeat", "start", "end", "count", "max", "limit", "offset"],
  ...["timetoken", "channelsTimetoken", "custom_message_type", "signature", "timestamp"],
);
const value = fc.oneof(
  fc.string(),
  fc.json(),
  fc.bigInt().map(String),
  fc.nat().map(String),
  fc.constant('{"room.a":{"a":1}}'),
);

test("every request gets JSON, and none is the server's fault", async () => {
  const server = await startServer(settings());
  await server.publish("open.a", "something to read");
  await fc.assert(
    fc.asyncProperty(path, fc.dictionary(name, value, { maxKeys: 3 }), async (path, query) => {
      expect((await request(server, path, query)).status).toBeLessThan(500);
    }),
    fuzzing,
  );
});
