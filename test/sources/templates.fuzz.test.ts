import fc from "fast-check";
import { expect, test } from "vitest";
import { isProtected } from "../../src/access/policy.js";
import { encodePayload, readPayload, setField } from "../../src/sources/payload.js";
import { checkUrlTemplate, fillChannel, fillUrl } from "../../src/sources/targets.js";
import { fill, parseTemplate, Undeliverable, valueAt } from "../../src/sources/template.js";
import { TidewireError } from "../../src/wire/errors.js";
import { fuzzing } from "../support/machine.js";

const textOf = (...pieces: string[]) =>
  fc.array(fc.constantFrom(...pieces), { maxLength: 6 }).map((all) => all.join(""));
const urlish = textOf(
  ".",
  "..",
  "/",
  "\\",
  "%",
  "2e",
  "%2e",
  "?",
  "#",
  "@",
  ":",
  "&",
  "=",
  "\t",
  " ",
  "a",
  "é",
  "\ud800",
);
const valuesOf = (fields: object) => (path) => valueAt(JSON.stringify(fields), path);

function unlessRefused<Result>(work: () => Result): Result | undefined {
  try {
    return work();
  } catch (error) {
    if (error instanceof Undeliverable || error instanceof TidewireError) return undefined;
    throw error;
  }
}

test("a template is refused with a reason, or accounts for all of its text", () => {
  const doubled = (literal: string) => literal.replace(/[{}]/g, "$&$&");
  const property = fc.property(textOf("{", "}", "{{", "}}", ".", "a", "{a}", "{a.0}", "{.}"), (text) => {
    let template;
    try {
      template = parseTemplate(text);
    } catch (error: any) {
      return void expect(error.message).toMatch(/^has (a lone|an empty)/);
    }
    expect(doubled(template.head) + template.slots.map((slot) => slot.text + doubled(slot.after)).join("")).toBe(text);
  });
  fc.assert(property, fuzzing);
});

test("a value is inserted as it is, and never read as a template", () => {
  const property = fc.property(fc.oneof(fc.string(), textOf("{a}", "{", "$&", "}}")), (a) => {
    expect(fill(parseTemplate("<{a}>"), valuesOf({ a }))).toBe(`<${a}>`);
  });
  fc.assert(property, fuzzing);
});

test("a value stays within its own segment or parameter of a URL", () => {
  const template = parseTemplate("http://127.0.0.1:1/teams/{a}{b}/members?q={c}&end=1");
  const property = fc.property(fc.record({ a: urlish, b: urlish, c: urlish }), ({ a, b, c }) => {
    const filled = unlessRefused(() => fillUrl(template, valuesOf({ a, b, c })));
    if (!filled) return void expect(!a || !b || a + b === ".." || (a + b + c).includes("\ud800")).toBe(true);
    const url = new URL(filled);
    expect(url.origin).toBe("http://127.0.0.1:1");
    expect(url.pathname.split("/").map(decodeURIComponent)).toEqual(["", "teams", a + b, "members"]);
    expect([...url.searchParams]).toEqual([
      ["q", c],
      ["end", "1"],
    ]);
  });
  fc.assert(property, fuzzing);
});

test("in any URL template that is accepted, values change neither the host nor the depth of the path", () => {
  const ending = textOf("/", "/", "{a}", "{a}", ".", "%", "%2e", "\\", "?", "@", ":", "x");
  const property = fc.property(ending, urlish, (text, a) => {
    const template = parseTemplate(`http://localhost${text}`);
    let plain: URL;
    try {
      checkUrlTemplate(template);
      plain = new URL(fillUrl(template, valuesOf({ a: "x" })));
    } catch {
      return;
    }
    const url = new URL(unlessRefused(() => fillUrl(template, valuesOf({ a }))) ?? plain);
    expect([url.origin, url.pathname.split("/").length]).toEqual([plain.origin, plain.pathname.split("/").length]);
  });
  fc.assert(property, fuzzing);
});

test("values cannot spell a protected or reserved channel", () => {
  const piece = textOf("pri", "vate", "private", "presence", "-", "#server-to-user", "@", "x");
  const property = fc.property(
    fc.constantFrom("{a}{b}", "{a}-{b}", "pri{a}", "private{b}"),
    piece,
    piece,
    (text, a, b) => {
      const channel = unlessRefused(() => fillChannel(parseTemplate(text), valuesOf({ a, b }))) ?? "refused";
      expect(isProtected(channel) || channel.startsWith("@")).toBe(false);
    },
  );
  fc.assert(property, fuzzing);
});

test("setting a field changes that field's text and no other", () => {
  const name = fc.constantFrom("a", "b", '"', "é", "constructor", "}");
  const property = fc.property(fc.dictionary(name, fc.jsonValue()), name, fc.nat(2), (fields, field, indent) => {
    const write = (value) => JSON.stringify(value, null, indent);
    const edited = setField(write(fields), [field], '"new"');
    expect(write(JSON.parse(edited))).toBe(write({ ...fields, [field]: "new" }));
    if (Object.hasOwn(fields, field)) expect(edited).toBe(write({ ...fields, [field]: "new" }));
    else expect(edited.replace(/,?"(\\"|[^"]+)":"new"(?=\s*}$)/, "")).toBe(write(fields));
  });
  fc.assert(property, fuzzing);
});

test("any bytes become valid JSON on one line, and bytes that are not text come back the same", () => {
  const bytes = fc.oneof(fc.uint8Array(), fc.json(), fc.string()).map((each: any) => Buffer.from(each));
  const property = fc.property(bytes, (body) => {
    const { data, encoding } = encodePayload(readPayload(body, "auto"));
    expect(data).not.toMatch(/[\r\n]/);
    const value = JSON.parse(data);
    if (encoding) expect(Buffer.from(value, "base64")).toEqual(body);
  });
  fc.assert(property, fuzzing);
});
