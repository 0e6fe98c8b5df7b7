import cluster, { type Worker } from "node:cluster";
import type { Departure } from "../server/run.js";
import { Line } from "./ipc/line.js";
import type { GuestApi } from "./ipc/wire.js";
import type { Assignment, PrimaryApi, WorkerApi } from "./worker.js";

/** How long a worker gets to stop, beyond the time for draining, before it is killed. */
const STOP_GRACE_MS = 20_000;

/**
 * node:cluster closes its copy of a connection once the worker confirms that it has it. If the worker dies first, the
 * client would wait for ever on a socket that nobody reads. Only one is handed over at a time.
 */
function closeStrandedConnection({ process: child }: Worker): void {
  const { send } = child;
  let lastHanded: { close?(): void } | undefined;
  child.send = (...parameters: unknown[]) => {
    if (typeof parameters[1] === "object") lastHanded = parameters[1] ?? lastHanded;
    return Reflect.apply(send, child, parameters);
  };
  child.on("exit", () => lastHanded?.close?.());
}

/** One worker process, as the primary sees it. */
export class Child {
  readonly line: Line<WorkerApi & GuestApi>;
  /** Its URL, once it serves. If it cannot, this rejects and the process is ended. */
  readonly started: Promise<string>;
  /** Resolves as soon as it is known to be going, with how. */
  readonly leaving: Promise<string>;
  readonly ended: Promise<string>;
  /** Its id in the cluster, once it serves. */
  node: string | undefined;

  readonly #worker: Worker;
  readonly #listening: Promise<unknown>;
  readonly #drain: number;

  constructor(assignment: Assignment, restartWorkers: () => void) {
    const worker = cluster.fork();
    closeStrandedConnection(worker);
    this.#worker = worker;
    this.#drain = assignment.config.cluster.drain;
    this.line = new Line(worker);
    this.ended = new Promise((resolve) => {
      worker.on("exit", (status, signal) =>
        resolve(signal ? `was killed by ${signal}` : `exited with status ${status}`),
      );
      // A process that never began has no exit. Other errors are failures to reach one that is ending.
      worker.on("error", (error) => this.pid === undefined && resolve(`could not be run (${error.message})`));
    });
    const told = (method: keyof PrimaryApi) => new Promise<void>((heard) => this.line.serve({ [method]: heard }));
    this.line.serve<Pick<PrimaryApi, "restartWorkers">>({ restartWorkers });
    this.leaving = Promise.race([this.ended, told("leaving").then(() => "was told to stop")]);
    this.#listening = Promise.race([this.ended, told("hello")]);
    this.started = this.#start(assignment);
  }

  get pid(): number | undefined {
    return this.#worker.process.pid;
  }

  async reload(): Promise<void> {
    await this.#listening;
    await this.line.call("reload").catch((error) => {
      if (this.#worker.isConnected()) throw error;
    });
  }

  /** Whether it took that node out of the cluster. */
  async bury(node: string): Promise<boolean> {
    try {
      await this.started;
      await this.line.call("bury", node);
      return true;
    } catch {
      return false;
    }
  }

  async stop(departure: Departure): Promise<void> {
    const giveUp = setTimeout(() => this.kill(), this.#drain + STOP_GRACE_MS);
    await this.#listening;
    this.line.tell("stop", [departure]);
    await this.ended;
    clearTimeout(giveUp);
  }

  kill(): void {
    this.#worker.process.kill("SIGKILL");
  }

  async #start(assignment: Assignment): Promise<string> {
    await this.#listening;
    try {
      const { url, node } = await this.line.call("start", assignment);
      this.node = node;
      return url;
    } catch (error) {
      if (!this.#worker.isConnected()) throw new Error(`A worker ${await this.ended} as it started.`);
      this.kill();
      throw error;
    }
  }
}
