// What tests need of the machine that they run on.
import { once } from "node:events";
import { existsSync, mkdtempSync, readdirSync, rmSync } from "node:fs";
import { createServer } from "node:net";
import { tmpdir } from "node:os";
import { delimiter, join } from "node:path";
import { onTestFinished } from "vitest";

/** For fast-check: `fc.assert(property, fuzzing)`. By hand: `FUZZ_RUNS=100000 FUZZ_SEED=7 npm test -- fuzz`. */
export const fuzzRuns = Number(process.env.FUZZ_RUNS ?? 200);
export const fuzzing = { numRuns: fuzzRuns, seed: Number(process.env.FUZZ_SEED ?? 1) };

/** Runs `cleanUp` when the current test ends. Outside a test, as in `beforeAll`, that is up to the caller. */
export function afterTest(cleanUp: () => unknown): void {
  try {
    onTestFinished(async () => void (await cleanUp()));
  } catch {}
}

export function tempDir(): string {
  const folder = mkdtempSync(join(tmpdir(), "tidewire-test-"));
  afterTest(() => rmSync(folder, { recursive: true, force: true, maxRetries: 3 }));
  return folder;
}

// A port must stay free while a service restarts on it. So each test worker counts through a range of its own, above
// the ports that browsers refuse, and below those that the system hands out by itself.
const PORTS_PER_WORKER = 2500;
const firstPort = 11_000 + (Number(process.env.VITEST_POOL_ID ?? 0) % 8) * PORTS_PER_WORKER;
let portsTried = Math.floor(Math.random() * PORTS_PER_WORKER);

export async function freePort(): Promise<number> {
  for (;;) {
    const port = firstPort + (portsTried++ % PORTS_PER_WORKER);
    const server = createServer().listen(port, "127.0.0.1");
    try {
      await once(server, "listening");
      await once(server.close(), "close");
      return port;
    } catch {}
  }
}

const POSTGRES = "/usr/lib/postgresql";
const packages = { initdb: "postgresql", pg_ctl: "postgresql", nginx: "nginx-light", prlimit: "util-linux" };

export function findProgram(program: string): string | undefined {
  const postgres = existsSync(POSTGRES) ? readdirSync(POSTGRES).map((version) => `${POSTGRES}/${version}/bin`) : [];
  const folders = [...(process.env.PATH ?? "").split(delimiter), "/usr/sbin", "/usr/local/sbin", ...postgres.reverse()];
  return folders.map((folder) => join(folder, program)).find(existsSync);
}

/** Whether all the programs are installed; if not, says how to get them. Use as `describe.runIf(needs("nginx"))`. */
export function needs(...programs: string[]): boolean {
  const missing = programs.filter((program) => !findProgram(program));
  for (const program of missing) {
    process.stderr.write(
      `Skipping tests that need ${program}. Get it with: apt install ${packages[program] ?? program}\n`,
    );
  }
  return missing.length === 0;
}
