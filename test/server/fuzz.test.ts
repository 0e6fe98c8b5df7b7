import fc from "fast-check";
import { expect, test } from "vitest";
import { beginEpoch, Timeline } from "../../src/log/timeline.js";
import { isJson, oneLine, rawElements, rawMember, rawMembers } from "../../src/wire/json.js";
import { fuzzing } from "../support/machine.js";
import { startServer, wideOpen } from "../support/server.js";
import { connectSocket } from "../support/socket.js";

const value = fc.jsonValue({ stringUnit: "binary" });
const spacing = fc.constantFrom("", " ", "\t", "\r\n ");
const spaced = (json: unknown, space: string) => `${space}${JSON.stringify(json, null, space)}${space}`;
const plain = (json: unknown) => JSON.parse(JSON.stringify(json));

test("finding values in JSON text agrees with parsing it", () => {
  const key = fc.oneof(fc.string({ unit: "binary" }), fc.constantFrom("data", 'da"ta', "data\\"));
  const property = fc.property(fc.dictionary(key, value), fc.array(value), spacing, (object, array, space) => {
    const text = spaced(object, space);
    const members = [...rawMembers(text)].map(([name, raw]) => [name, JSON.parse(oneLine(raw))]);
    expect(members).toEqual(Object.entries(plain(object)));
    expect(rawMember(text, "data")).toBe(rawMembers(text).get("data"));
    expect(rawElements(spaced(array, space)).map((raw) => JSON.parse(raw))).toEqual(plain(array));
  });
  fc.assert(property, fuzzing);
});

test("a cursor means its position, and no other text is taken for one past the head", () => {
  const first = beginEpoch(undefined, 0);
  const timeline = new Timeline([first, beginEpoch(first, 50, Date.now() + 1)]);
  const property = fc.property(fc.nat(100), fc.nat(20), fc.string(), (position, at, noise) => {
    const cursor = timeline.cursorAt(position);
    expect(timeline.locate(cursor, 100)).toEqual({ is: "known", position });
    const located = timeline.locate(cursor.slice(0, at) + noise + cursor.slice(at + 1), 100);
    expect(located.is === "unknown" || (located.position >= 0 && located.position <= 100)).toBe(true);
  });
  fc.assert(property, fuzzing);
});

test("no line breaks a connection, or puts anything but one valid message in front of a subscriber", {
  timeout: 0,
}, async () => {
  const server = await startServer(wideOpen);
  const [sender, watcher] = [await connectSocket(server.url), await connectSocket(server.url)];
  await watcher.subscribe("*");
  const field = (...likely: unknown[]) => fc.oneof({ weight: 4, arbitrary: fc.constantFrom(...likely) }, value);
  const command = fc.record({
    id: field(-1),
    op: field("publish", "publish", "subscribe", "unsubscribe", "refresh", "connect", "send", "request", "reply"),
    channel: field("a", "é", "a*"),
    ...{
      event: field(undefined),
      key: field(undefined),
      after: field(undefined),
      last: field(undefined),
      encoding: field(undefined),
    },
    data: value,
  });
  const damage = fc.option(
    fc.tuple(fc.nat(120), fc.nat(3), fc.constantFrom('"', "\\", "}", ",", "\r", "\u0000", '"data":1,', "")),
    { freq: 2 },
  );

  const property = fc.asyncProperty(command, damage, async (fields, cut) => {
    const whole = JSON.stringify(fields);
    const line = cut ? Buffer.from(whole.slice(0, cut[0]) + cut[2] + whole.slice(cut[0] + cut[1])).toString() : whole;
    sender.ws.send(line);
    await sender.call("unsubscribe", { channel: "a*" });
    await watcher.call("unsubscribe", { channel: "none" });
    const heard = watcher.lines.items.splice(0).filter(({ op }) => op === "message");
    expect(heard.length).toBeLessThanOrEqual(isJson(line) ? 1 : 0);
    for (const { channel, data } of heard) expect(JSON.parse(line)).toMatchObject({ channel, data });
    expect(sender.lines.items.splice(0).filter(({ error }) => error?.code === "unavailable")).toEqual([]);
  });
  await fc.assert(property, fuzzing);
});
