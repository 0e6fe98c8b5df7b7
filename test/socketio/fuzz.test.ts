import fc from "fast-check";
import { expect, test } from "vitest";
import { type Coding, decodePayload, encodePayload } from "../../src/protocols/socketio/engine/payloads.js";
import { submissionOf } from "../../src/protocols/socketio/messages.js";
import { type Call, PacketReader, valuesOf } from "../../src/protocols/socketio/packets.js";
import { TidewireError } from "../../src/wire/errors.js";
import { fuzzing } from "../support/machine.js";

const codings = fc.record<Coding>({ revision: fc.constantFrom(3, 4), base64: fc.boolean(), antique: fc.boolean() });
const bytes = fc.uint8Array().map((array) => Buffer.from(array));
const soup = (...parts: string[]) =>
  fc.array(fc.oneof(fc.constantFrom(...parts), fc.json())).map((all) => all.join(""));

function succeedsOrRefuses(read: () => unknown): void {
  try {
    read();
  } catch (error) {
    expect(error).toBeInstanceOf(TidewireError);
  }
}

test("any packets survive a payload, in every coding", () => {
  const text = fc.string({ unit: "binary" }).map((string) => `4${JSON.stringify(string)}`);
  const property = fc.property(fc.array(fc.oneof(text, bytes), { minLength: 1 }), codings, (packets, coding) => {
    const body = encodePayload(packets, coding);
    expect(decodePayload(Buffer.from(body), typeof body !== "string", coding)).toEqual(packets);
  });
  fc.assert(property, fuzzing);
});

test("any body is read or refused", () => {
  const text = soup("0", "1", "4", "12", ":", "b", "b4", "\u001e", "é").map((string) => Buffer.from(string));
  const binary = fc.array(fc.constantFrom(0, 1, 2, 4, 52, 255)).map((array) => Buffer.from(array));
  const property = fc.property(fc.oneof(text, binary, bytes), fc.boolean(), codings, (body, isBinary, coding) => {
    succeedsOrRefuses(() => decodePayload(body, isBinary, coding));
  });
  fc.assert(property, fuzzing);
});

test("any messages are read as packets or refused", () => {
  const header = fc.constantFrom("0", "1", "2", "3", "27", "51-", "61-/a,3", "0/a?b=c,", "50-", "");
  const placeholder = fc
    .jsonValue()
    .map((num) => `["publish",${JSON.stringify({ data: { _placeholder: true, num } })}]`);
  const message = fc
    .tuple(header, fc.oneof(placeholder, soup("[", "]", ",", '"publish"')))
    .map((parts) => parts.join(""));
  const property = fc.property(fc.array(fc.oneof(message, bytes)), (messages) => {
    const reader = new PacketReader(1000);
    for (const each of messages) {
      succeedsOrRefuses(() => {
        const packet = reader.read(each);
        if (packet && "values" in packet) return [valuesOf(packet), submissionOf(packet)];
      });
    }
  });
  fc.assert(property, fuzzing);
});

test("a published payload is the text that was sent", () => {
  const property = fc.property(fc.json(), fc.json(), (data, other) => {
    const call = new PacketReader(0).read(`2[ "publish" , {"other":${other}, "data": ${data} }, ${other}]`) as Call;
    expect(submissionOf(call).data).toBe(data);
  });
  fc.assert(property, fuzzing);
});
