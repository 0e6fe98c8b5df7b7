import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { chmodSync, mkdtempSync, rmSync } from "node:fs";
import { createServer } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";

/** Runs a script that prints its URL once it listens. */
export async function startNode(args, env) {
  const child = spawn(process.execPath, args, {
    env: { ...process.env, ...env },
    stdio: ["ignore", "pipe", "inherit"],
  });
  const exited = once(child, "exit");
  const kill = () => child.kill("SIGKILL");
  process.on("exit", kill);
  child.on("exit", () => process.off("exit", kill));
  const url = await new Promise((resolve, reject) => {
    child.stdout.on("data", (text) => {
      const [found] = /http:\/\/[\d.]+:\d+/.exec(text) ?? [];
      if (found) resolve(found);
    });
    exited.then(() => reject(new Error(`${args[0]} ended before it listened.`)));
  });
  return { url, stop: () => child.kill() && exited };
}

/** A PostgreSQL with its default settings, which sync every commit. It is removed when this process ends. */
export async function startPostgres() {
  const probe = createServer().listen(0, "127.0.0.1");
  await once(probe, "listening");
  const { port } = probe.address();
  await once(probe.close(), "close");

  const folder = mkdtempSync(join(tmpdir(), "tidewire-bench-"));
  chmodSync(folder, 0o777);
  const data = join(folder, "data");
  const programs = execFileSync("pg_config", ["--bindir"], { encoding: "utf8" }).trim();
  // PostgreSQL does not run as root.
  const prefix = process.getuid?.() === 0 ? ["runuser", "-u", "postgres", "--"] : [];
  const run = (program, ...args) => {
    const [command, ...rest] = [...prefix, join(programs, program), "-D", data, ...args];
    execFileSync(command, rest, { cwd: folder, stdio: "ignore" });
  };
  run("initdb", "--no-sync", "--auth=trust", "--username=postgres", "--encoding=UTF8");
  run("pg_ctl", "start", "-o", `-p ${port} -h 127.0.0.1 -k ${folder}`);
  process.on("exit", () => {
    run("pg_ctl", "stop", "-m", "immediate");
    rmSync(folder, { recursive: true });
  });
  return `postgres://postgres@127.0.0.1:${port}/postgres`;
}
