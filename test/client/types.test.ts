import { writeFileSync } from "node:fs";
import { join, resolve } from "node:path";
import { expect, test } from "vitest";
import { tempDir } from "../support/machine.js";
import { spawnProcess } from "../support/process.js";

const program = `
import { connect } from ${JSON.stringify(resolve("src/client/index.js"))};
const client = connect<{ news: { title: string }; "orders.*": { total: number } }>("http://127.0.0.1:7400");
client.subscribe("news", ({ data }) => data.title.length);
client.subscribe(\`orders.\${Date.now()}\`, ({ data }) => data.total.toFixed());
for await (const { data } of client.subscribe("orders.eu.*", { last: 1 })) data.total.toFixed();
client.publish("other", 1);
client.publish("news", "{}", { raw: true });
// @ts-expect-error
client.publish("orders.1", { title: "wrong" });
// @ts-expect-error
client.subscribe("other", ({ data }) => data.title);
`;

test("an application's map of channels types its payloads", async () => {
  const folder = tempDir();
  const compilerOptions = { strict: true, noEmit: true, module: "nodenext", target: "es2023", types: [] };
  writeFileSync(join(folder, "tsconfig.json"), JSON.stringify({ compilerOptions }));
  writeFileSync(join(folder, "program.mts"), program);
  const tsc = spawnProcess(resolve("node_modules/.bin/tsc"), ["-p", folder]);
  expect([await tsc.exited, tsc.stdout]).toEqual([0, ""]);
});
