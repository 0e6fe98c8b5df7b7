import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { readLines } from "../../src/cli/messaging/lines.js";
import { freePort, fuzzing } from "../support/machine.js";
import { runCli, spawnCli } from "../support/process.js";
import { startServer } from "../support/server.js";
import { range } from "./support.js";

async function setUp(settings = {}) {
  const server = await startServer(settings);
  const flags = ["--url", server.url, "--data", server.data];
  return { server, flags, run: (args: string[], input = "") => runCli([...args, ...flags], { input }) };
}

const parseLines = (text: string) =>
  text
    .trimEnd()
    .split("\n")
    .map((line) => JSON.parse(line));

test("what is piped to publish comes out of subscribe, in order and with its digits", async () => {
  const { run } = await setUp();
  const input = `9007199254740993\r\n\r\n plain text \n${range(3000).join("\n")}`;
  const published = await run(["publish", "a", "--event", "said"], input);
  expect(parseLines(published.stdout).map(({ offset }) => offset)).toEqual(range(3002, 1));

  const { status, stdout } = await run(["subscribe", "a", "b", "--after", "start", "--count", "3001"]);
  expect(status).toBe(0);
  expect(stdout).toContain('"event":"said","data":9007199254740993}\n');
  expect(
    parseLines(stdout)
      .slice(1)
      .map(({ data }) => data),
  ).toEqual([" plain text ", ...range(2999)]);
});

test("subscribe outlasts a restart", async () => {
  const { server, flags } = await setUp();
  const subscriber = spawnCli(["subscribe", "a.*", "--count", "1", ...flags]);
  await subscriber.waitFor(/subscribed/);
  await server.restart();
  await server.publish("a.b", "missed");
  expect(await subscriber.exited).toBe(0);
  expect(parseLines(subscriber.stdout)).toMatchObject([{ channel: "a.b", match: "a.*", data: "missed" }]);
});

test("a failure exits 1 and a wrong call 2, each with its cause", async () => {
  const { server, run } = await setUp({ limits: { messageBytes: 10 } });
  const nowhere = `http://127.0.0.1:${await freePort()}`;
  const cases: [Promise<any>, number, RegExp][] = [
    [run(["publish", "a"], "1\n\nmuch too long a line\n"), 1, /Line 3: .*10 bytes.*stopping: 1\./],
    [run(["subscribe", "a", "--token", await server.token({ user: "ada" })]), 1, /subscribe/],
    [runCli(["publish", "a", "1", "--url", nowhere]), 1, /Cannot connect.*Nothing listens/],
    [runCli(["publish", "a", "1", "--url", server.url.replace("http", "https")]), 1, /cannot be reached.*SSL/],
    [run(["publish", "a*", "1"]), 2, /cannot hold \*/],
    [run(["subscribe", "a", "--count", "0"]), 2, /whole number/],
  ];
  for (const [running, status, stderr] of cases) {
    expect(await running).toMatchObject({ status, stderr: expect.stringMatching(stderr) });
  }
});

describe("standard input", () => {
  async function read(bytes: Buffer, chunkSize: number, encoding?: string, texts: string[] = []) {
    async function* chunks() {
      for (let at = 0; at < bytes.length; at += chunkSize) yield bytes.subarray(at, at + chunkSize);
    }
    for await (const lines of readLines(chunks(), encoding)) for (const { text } of lines) texts.push(text);
    return texts;
  }

  const encoders = [
    (text) => Buffer.from(text),
    (text) => Buffer.from(text, "utf16le"),
    (text) => Buffer.from(text, "utf16le").swap16(),
  ];

  test("fuzz: every encoding, line ending and chunking gives the same lines", async () => {
    const line = fc.string({ unit: "grapheme" }).map((text) => `x${text}`);
    const ending = fc.constantFrom("\n", "\r\n", "\r", "\r\n \t\r\n", "\n\ufeff");
    const forms = [
      fc.constantFrom(...encoders),
      fc.constantFrom("", "\ufeff"),
      ending,
      fc.integer({ min: 1, max: 9 }),
    ] as const;
    const property = fc.asyncProperty(fc.array(line), ...forms, async (lines, encode, mark, end, chunkSize) => {
      expect(await read(encode(mark + lines.join(end)), chunkSize)).toEqual(lines);
    });
    await fc.assert(property, fuzzing);
  });

  test("a legacy code page is refused at its line, or read when it is named", async () => {
    const bytes = Buffer.from("one\r\ncafé\r\n\x1a", "latin1");
    const before: string[] = [];
    await expect(read(bytes, 100, undefined, before)).rejects.toThrow(/Line 2 is not UTF-8.*--encoding/);
    expect(before).toEqual(["one"]);
    expect(await read(bytes, 100, "windows-1252")).toEqual(["one", "café"]);
  });
});
