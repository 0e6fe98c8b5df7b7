// Shows that the fault test can fail: it breaks a copy of the code in several ways, and runs the test against each.
//
//   node test/cluster/sabotage.mjs
import { spawnSync } from "node:child_process";
import { cpSync, mkdtempSync, readFileSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join, resolve } from "node:path";

const sabotages = [
  {
    name: "idempotency keys are ignored",
    file: "src/log/postgres/commit.ts",
    change: ["if (first) return", "if (false) return"],
  },
  {
    name: "a node trusts the bus, and does not read what it missed",
    file: "src/log/postgres/follower.ts",
    change: ["while (this.fed.position < readThrough)", "while (false)"],
  },
  {
    name: "commits are acknowledged before they are synced",
    file: "src/log/postgres/database.ts",
    change: ["current_setting('synchronous_commit') = 'off'", "false; SET synchronous_commit = off"],
  },
];

function complaintAbout({ file, change: [sound, broken] }) {
  const copy = mkdtempSync(join(tmpdir(), "tidewire-sabotage-"));
  try {
    for (const path of ["src", "web", "scripts", "test", "package.json", "tsconfig.json", "vitest.config.ts"]) {
      cpSync(path, join(copy, path), { recursive: true });
    }
    symlinkSync(resolve("node_modules"), join(copy, "node_modules"));
    const source = readFileSync(file, "utf8");
    if (!source.includes(sound)) throw new Error(`${file} no longer holds "${sound}". Update this script.`);
    writeFileSync(join(copy, file), source.replace(sound, broken));

    const options = { cwd: copy, encoding: "utf8", env: { ...process.env, NO_COLOR: "1" } };
    const { status, stderr } = spawnSync("npx", ["vitest", "run", "test/cluster/faults.test.ts"], options);
    const complaint = /^AssertionError: (.*)/m.exec(stderr)?.[1];
    if (status !== 0 && !complaint) throw new Error(`The test failed for another reason:\n${stderr}`);
    return complaint;
  } finally {
    rmSync(copy, { recursive: true });
  }
}

for (const sabotage of sabotages) {
  const complaint = complaintAbout(sabotage);
  console.log(complaint ? `caught: ${sabotage.name}\n  ${complaint}` : `MISSED: ${sabotage.name}`);
  if (!complaint) process.exitCode = 1;
}
