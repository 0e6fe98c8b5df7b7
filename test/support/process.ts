import { spawn } from "node:child_process";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { loadSecrets } from "../../src/config/secrets.js";
import { builtFile } from "../../src/core/files.js";
import { backEnd } from "./api.js";
import { afterTest, freePort, tempDir } from "./machine.js";

export const cliPath = builtFile("cli/main.js");

/** A child process whose output is kept, and which is killed when the test ends. `input` is its standard input. */
export function spawnProcess(command: string, args: string[], { input, env, ...options }: any = {}) {
  const child = spawn(command, args, { ...options, env: { ...process.env, ...env } });
  const exited = new Promise<number | null>((resolve) => child.on("close", resolve).on("error", () => resolve(null)));
  const running = {
    child,
    stdout: "",
    stderr: "",
    /** Its exit status; null if a signal ended it. */
    exited,
    /** Resolves when either stream has printed a match, and rejects if it exits first. */
    waitFor: (pattern: RegExp) =>
      new Promise<RegExpExecArray>((resolve, reject) => {
        const check = () => {
          const match = pattern.exec(running.stdout) ?? pattern.exec(running.stderr);
          if (!match) return;
          for (const stream of [child.stdout, child.stderr]) stream.off("data", check);
          resolve(match);
        };
        for (const stream of [child.stdout, child.stderr]) stream.on("data", check);
        check();
        void exited.then((status) =>
          reject(new Error(`${command} exited (${status}):\n${running.stdout}${running.stderr}`)),
        );
      }),
    kill(signal: NodeJS.Signals = "SIGKILL") {
      child.kill(signal);
      return exited;
    },
  };
  for (const name of ["stdout", "stderr"] as const) {
    child[name].setEncoding("utf8").on("data", (text) => {
      running[name] += text;
    });
  }
  child.stdin.on("error", () => {});
  if (input !== undefined) child.stdin.end(input);
  afterTest(() => running.kill());
  return running;
}

export const spawnCli = (args: string[], options = {}) => spawnProcess(process.execPath, [cliPath, ...args], options);

/** Runs a command to its end, in an empty folder unless `cwd` is given. */
export async function runCli(args: string[], options: any = {}) {
  const running = spawnCli(args, { input: "", ...options, cwd: options.cwd ?? tempDir() });
  const status = await running.exited;
  return { status, stdout: running.stdout, stderr: running.stderr };
}

/** `tidewire serve` as a real process. It keeps its port and data when it is started again. */
export async function spawnServer(settings: any = {}, { args = [], env = {} }: any = {}) {
  const folder = tempDir();
  const data = settings.data ?? join(folder, "data");
  const port = settings.port || (await freePort());
  const configFile = join(folder, "tidewire.json");

  const server = {
    url: "",
    port,
    data,
    configFile,
    process: undefined as unknown as ReturnType<typeof spawnProcess>,
    /** Rewrites the configuration file, with `changes` in place of settings. */
    configure: (changes = {}) => writeFileSync(configFile, JSON.stringify({ ...settings, data, port, ...changes })),
    async start() {
      server.process = spawnCli(["serve", "--config", configFile, ...args], { cwd: folder, env });
      server.url = (await server.process.waitFor(/ready at (\S+)\n/))[1] as string;
    },
    /** SIGTERM. Resolves to the exit status. */
    stop: () => server.process.kill("SIGTERM"),
    kill: () => server.process.kill("SIGKILL"),
    async restart() {
      await server.stop();
      await server.start();
    },
  };
  server.configure();
  await server.start();
  return Object.assign(server, backEnd(server, loadSecrets({ ...settings, data })));
}
