// The entry point of the store's thread: it runs requests in order, and upkeep between them.
import { type MessagePort, parentPort, workerData } from "node:worker_threads";
import { messageOf } from "../../wire/errors.js";
import { isStorageFault } from "./database.js";
import { Engine } from "./engine.js";
import { type Gate, through } from "./gate.js";

const TICK_MS = 500;

export type Method = Exclude<keyof Engine, "upkeep" | "settle">;

export interface Request {
  readonly method: Method;
  readonly parameters: unknown[];
}

/** Each request gets a result or an error, in order. News of the disk comes unasked. */
export type Notice = { result: unknown } | { error: string } | { diskFault: string | undefined };

const port = parentPort as MessagePort;
const { folder, gate } = workerData as { folder: string; gate: Gate };
let engine: Engine;
let timer: NodeJS.Timeout | undefined;
let stepping: NodeJS.Immediate | undefined;
let diskFault: string | undefined;

const tell = (notice: Notice) => port.postMessage(notice);

function setDiskFault(fault: string | undefined): void {
  if ((fault === undefined) !== (diskFault === undefined)) tell({ diskFault: fault });
  diskFault = fault;
}

function stepSoon(): void {
  stepping ??= setImmediate(through, gate, step);
}

function step(): void {
  stepping = undefined;
  try {
    if (engine.upkeep.step()) {
      stepSoon();
      return;
    }
    // With no publisher left to try, this is how a store finds that its disk has room again.
    if (diskFault !== undefined) engine.upkeep.probe();
    setDiskFault(undefined);
  } catch (error) {
    setDiskFault(messageOf(error));
  }
}

function serve({ method, parameters }: Request): void {
  try {
    const result = Reflect.apply(engine[method], engine, parameters);
    if (method === "commit") setDiskFault(undefined);
    tell({ result });
  } catch (error) {
    if (method === "commit" && isStorageFault(error)) setDiskFault(messageOf(error));
    tell({ error: messageOf(error) });
  }

  if (method === "open") timer = setInterval(stepSoon, TICK_MS);
  if (method === "commit" && diskFault === undefined && engine.upkeep.urgent) stepSoon();
  if (method === "close") {
    clearInterval(timer);
    clearImmediate(stepping);
    port.close();
  }
}

through(gate, () => {
  engine = new Engine(folder);
});
port.on("message", (request: Request) => through(gate, () => serve(request)));
