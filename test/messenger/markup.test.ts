import fc from "fast-check";
import { expect, test } from "vitest";
import { parseMarkup, plainText } from "../../web/chat/model/markup.js";
import { fuzzing } from "../support/machine.js";

const show = (spans): string =>
  spans
    .map((span) =>
      span.tag ? `[${span.tag} ${span.children ? show(span.children) : (span.text ?? span.href)}]` : span,
    )
    .join("");

test.each([
  ["*a* **b c** _d_ __e__", "[strong a] [strong b c] [em d] [u e]"],
  ["*bold _and italic_* _*both*_", "[strong bold [em and italic]] [em [strong both]]"],
  ["snake_case_name, 2*3*4, a * b * c, ****", "snake_case_name, 2*3*4, a * b * c, ****"],
  ["`*kept*` and\r\n```js\nlet _a_;\n```\nafter", "[code *kept*] and\n[pre let _a_;]after"],
  ["> one\n> *two*\nthree", "[blockquote one\n[strong two]]three"],
  [
    "(see https://a.example/x_y_z), https://a.example/b_(c).",
    "(see [a https://a.example/x_y_z]), [a https://a.example/b_(c)].",
  ],
  ["javascript:alert(1) <b>x</b> https://.", "javascript:alert(1) <b>x</b> https://."],
])("%j", (text, expected) => {
  expect(show(parseMarkup(text))).toBe(expected);
});

test("fuzz: no letter is lost, and every link is to the web", () => {
  const pieces = fc.constantFrom(
    "*",
    "**",
    "_",
    "`",
    "> ",
    "\n",
    " ",
    "é",
    "ж",
    "https://",
    "javascript:",
    "(",
    ")",
    ".",
    "<",
  );
  const property = fc.property(fc.array(pieces, { maxLength: 40, size: "max" }), (parts) => {
    const spans = parseMarkup(parts.join(""));
    const letters = (text: string) => text.replace(/\P{L}/gu, "");
    expect(letters(plainText(spans))).toBe(letters(parts.join("")));
    expect(show(spans)).not.toMatch(/\[a (?!https:\/\/)/);
  });
  fc.assert(property, fuzzing);
});
