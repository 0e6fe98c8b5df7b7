// Real services on free loopback ports, which a test may kill. Started in `beforeAll`, they need `close` in `afterAll`.
import { execFile, execFileSync } from "node:child_process";
import { chownSync, mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { promisify } from "node:util";
import { afterTest, findProgram, freePort } from "./machine.js";
import { spawnProcess } from "./process.js";

/** PostgreSQL refuses to run as root. */
function postgresUser() {
  const id = (flag: string) => Number(execFileSync("id", [flag, "postgres"]));
  return process.getuid?.() === 0 ? { uid: id("-u"), gid: id("-g") } : undefined;
}

/** Needs "initdb". Tests that share one keep apart by their `namespace`. */
export async function startPostgres() {
  const user = postgresUser();
  const folder = mkdtempSync(join(tmpdir(), "tidewire-postgres-"));
  if (user) chownSync(folder, user.uid, user.gid);
  const data = join(folder, "data");
  const port = await freePort();
  const run = (program: string, ...args: string[]) =>
    promisify(execFile)(findProgram(program) as string, args, { ...user, cwd: folder });
  const options = `-p ${port} -c listen_addresses=127.0.0.1 -c unix_socket_directories= -c shared_buffers=32MB`;

  const postgres = {
    url: `postgres://postgres@127.0.0.1:${port}/postgres`,
    port,
    data,
    run,
    start: () => run("pg_ctl", "start", "-w", "-D", data, "-l", join(folder, "log"), "-o", options),
    /** "immediate" is as good as a crash. */
    stop: (mode: "fast" | "immediate" = "immediate") => run("pg_ctl", "stop", "-w", "-D", data, "-m", mode),
    async restart() {
      await postgres.stop();
      await postgres.start();
    },
    async close() {
      await postgres.stop().catch(() => {});
      rmSync(folder, { recursive: true, force: true });
    },
  };
  await run("initdb", "-D", data, "-U", "postgres", "-A", "trust", "-E", "UTF8", "--no-locale", "--no-sync");
  afterTest(postgres.close);
  await postgres.start();
  return postgres;
}

/** Needs "redis-server". It keeps nothing across a restart. */
export async function startRedis(args: string[] = []) {
  const port = await freePort();
  let running: ReturnType<typeof spawnProcess>;
  const redis = {
    url: `redis://127.0.0.1:${port}`,
    port,
    async start() {
      running = spawnProcess("redis-server", ["--port", `${port}`, "--bind", "127.0.0.1", "--save", "", ...args], {
        cwd: tmpdir(),
      });
      await running.waitFor(/Ready to accept connections/);
    },
    stop: () => running.kill(),
    async restart() {
      await redis.stop();
      await redis.start();
    },
    close: () => redis.stop(),
  };
  await redis.start();
  return redis;
}
