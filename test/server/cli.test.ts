import { mkdirSync, readdirSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { loadConfig } from "../../src/config/load.js";
import { tempDir } from "../support/machine.js";
import { runCli, spawnProcess, spawnServer } from "../support/process.js";
import { connectSocket } from "../support/socket.js";

const oneLine = (pattern: RegExp) => expect.stringMatching(new RegExp(`^tidewire: .*${pattern.source}.*\n$`));

function configFile(contents: string | Buffer): string {
  const file = join(tempDir(), "tidewire.json");
  writeFileSync(file, contents);
  return file;
}

test("the first start makes private secrets, and prints commands that work when pasted", async () => {
  const server = await spawnServer();
  const [, subscribe, publish] = await server.process.waitFor(
    /^ +(node .* subscribe .*)$[\s\S]*^ +(node .* publish .*)$/m,
  );
  expect(statSync(join(server.data, "secrets.json")).mode & 0o777).toBe(0o600);
  expect(server.process.stdout).not.toContain(server.apiKey);
  expect(await spawnProcess("sh", ["-c", publish], { cwd: tempDir() }).exited).toBe(0);
  await spawnProcess("sh", ["-c", `exec ${subscribe} --last 1`], { cwd: tempDir() }).waitFor(
    /"data":\{"hello":"world"\}/,
  );
});

test("`token` and `api-key` print a credential and nothing else", async () => {
  const server = await spawnServer();
  expect((await runCli(["api-key", "--data", server.data])).stdout).toBe(`${server.apiKey}\n`);
  const { stdout } = await runCli([
    "token",
    "--data",
    server.data,
    "--user",
    "ada",
    "--publish",
    "a",
    "--publish",
    "b.*",
  ]);
  const socket = await connectSocket(server.url, { token: stdout.slice(0, -1) });
  for (const channel of ["a", "b.1"]) await socket.publish(channel, 1);
  await expect(socket.publish("c", 1)).rejects.toMatchObject({ code: "forbidden" });
});

test("a wrong call exits 2, and a taken port or folder exits 1, each with one line", async () => {
  const server = await spawnServer();
  const results = await Promise.all([
    runCli(["serve", "--port", `${server.port}`]),
    runCli(["serve", "--port", "0", "--data", server.data]),
    runCli(["serve", "--port", "many"]),
    runCli(["check", "--config", configFile('{"limits":{"mesageBytes":1}}')]),
    runCli(["token", "--user", "ada", "--expires", "soon"]),
    runCli(["dance"]),
  ]);
  expect(results).toMatchObject([
    { status: 1, stderr: oneLine(/already in use/) },
    { status: 1, stderr: oneLine(/already using it/) },
    { status: 2, stderr: oneLine(/"port" must be a whole number/) },
    { status: 2, stderr: oneLine(/unknown key "limits.mesageBytes"/) },
    { status: 2, stderr: oneLine(/duration/) },
    { status: 2, stderr: expect.stringContaining("unknown command") },
  ]);
});

test("a backup of a running server restores its messages, secrets and files", async () => {
  const server = await spawnServer();
  const receipt = await server.publish("a", "kept");
  mkdirSync(join(server.data, "files/ab"), { recursive: true });
  writeFileSync(join(server.data, "files/ab/photo"), Buffer.alloc(2_500_000, "photo"));
  const [file, data] = [join(tempDir(), "backup"), join(tempDir(), "restored")];
  expect(await runCli(["backup", file, "--data", server.data])).toMatchObject({ status: 0 });
  const lost = await server.publish("a", "lost");

  expect(await runCli(["restore", file, "--data", server.data])).toMatchObject({
    status: 1,
    stderr: oneLine(/not empty/),
  });
  expect(await runCli(["restore", server.configFile, "--data", data])).toMatchObject({
    status: 1,
    stderr: oneLine(/not a database/),
  });
  expect(readdirSync(data)).toEqual([]);
  expect(await runCli(["restore", file, "--data", data])).toMatchObject({ status: 0 });

  const restored = await spawnServer({ data });
  expect(restored.apiKey).toBe(server.apiKey);
  expect(readFileSync(join(data, "files/ab/photo")).equals(Buffer.alloc(2_500_000, "photo"))).toBe(true);
  expect((await restored.call("/v1/channels/a/messages")).messages).toMatchObject([{ ...receipt, data: "kept" }]);
  expect((await restored.call(`/v1/poll?channel=a&after=${lost.cursor}`)).gaps).toMatchObject([{ reason: "reset" }]);
});

describe("the configuration", () => {
  const load = (contents: string | Buffer, env = {}, flags = {}) =>
    loadConfig({ config: configFile(contents), ...flags }, env);

  test("flags beat variables, which beat the file", () => {
    const file = '{"port": 1, "host": "file", "apiKey": "${KEY}", "data": "file"}';
    const config = load(file, { TIDEWIRE_PORT: "2", TIDEWIRE_HOST: "variable", KEY: "k" }, { port: "3" });
    expect(config).toMatchObject({ port: 3, host: "variable", apiKey: "k", data: "file" });
  });

  test("drops the white space that Windows and secret files leave on a value", () => {
    const config = load('{"apiKey": "${KEY}"}', { TIDEWIRE_PORT: "2\r", KEY: "k\n" });
    expect(config).toMatchObject({ port: 2, apiKey: "k" });
  });

  test("is read in every form that editors save it in", () => {
    const text = '// é\r\n\r\n{ "apiKey": "é", /* a comment */\r\n}\r\n';
    const utf16 = (contents: string) => Buffer.from(contents, "utf16le");
    for (const contents of [
      text,
      `\ufeff${text}`,
      utf16(`\ufeff${text}`),
      utf16(`\ufeff${text}`).swap16(),
      utf16(text),
    ]) {
      expect(load(contents).apiKey).toBe("é");
    }
    expect(load("").port).toBe(7400);
  });

  test.each([
    ['{\n  "port": 1\n  "host": "h"\n}', /line 3, column 3: comma expected/],
    [Buffer.from('{"apiKey":"é"}', "latin1"), /Save it as UTF-8/],
    ['{"channels": [],\n "channels": []}', /sets "channels" again at line 2/],
    ["{“port”: 1}", /straight double quotes/],
    ['{\u00a0"port": 1}', /invisible character/],
    ['{"data": "C:\\data"}', /for each backslash/],
    ['{"data": "C:\\temp"}', /"data" holds a control character/],
    ["[]", /one JSON object/],
    ['{"apiKey":"${MISSING}"}', /MISSING, which is not set/],
    ['{"heartbeat":25}', /"heartbeat" must be a duration/],
    ['{"channels":[{"match":"a","subscribe":"all"}]}', /"channels\[0\].subscribe" must be "anyone" or/],
    ['{"channels":[{"match":"a","history":{"maxAg":"1d"}}]}', /unknown key "channels\[0\].history.maxAg"/],
    ['{"jwt":{"jwksUrl":"https://idp.example"}}', /"jwt.issuer" is required/],
    ['{"store":"postgres://user:hunter2@host/db"}', /^(?!.*hunter2).*needs "secret" and "apiKey"/],
  ])("%s is refused with its cause", (contents, message) => {
    expect(() => load(contents)).toThrow(message);
  });
});
