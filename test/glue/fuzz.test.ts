import fc from "fast-check";
import { expect, test } from "vitest";
import { dataFrame, isSupported, parseData } from "../../src/protocols/glue/frames.js";
import { TidewireError } from "../../src/wire/errors.js";
import { fuzzing } from "../support/machine.js";

const text = fc.string({ unit: fc.constantFrom("0", "1", "9", "&", ".", "-", "é", "😀", "\n") });

test("any name and data survive a frame", () => {
  const property = fc.property(text, text, (channel, data) => {
    expect(parseData(dataFrame(channel, data).slice(2))).toEqual({ channel, data });
  });
  fc.assert(property, fuzzing);
});

test("any payload is read or refused", () => {
  const hello = fc.oneof(text, fc.jsonValue()).map((version) => JSON.stringify({ version }));
  const property = fc.property(
    fc.oneof(text, hello, fc.json()),
    fc.constantFrom(parseData, isSupported),
    (payload, read) => {
      try {
        read(payload);
      } catch (error) {
        expect(error).toBeInstanceOf(TidewireError);
      }
    },
  );
  fc.assert(property, fuzzing);
});
