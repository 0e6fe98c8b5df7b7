import { EventEmitter } from "node:events";
import { deserialize, serialize } from "node:v8";
import { describe } from "vitest";
import { Host } from "../../src/cluster/ipc/host.js";
import { Line } from "../../src/cluster/ipc/line.js";
import { RemoteStore } from "../../src/cluster/ipc/remote.js";
import { SqliteStore } from "../../src/log/sqlite/store.js";
import { storeContract } from "../log/contract.js";
import { tempDir } from "../support/machine.js";

/** Two ends that copy messages as a child process's channel does. workers.test.ts uses real ones. */
function connectedLines() {
  const port = (other: () => EventEmitter) =>
    Object.assign(new EventEmitter(), {
      send(message: object, sent: () => void) {
        const bytes = serialize(message);
        setImmediate(() => {
          other().emit("message", deserialize(bytes));
          sent();
        });
      },
    });
  const [near, far] = [port(() => far), port(() => near)];
  return [new Line<any>(near), new Line<any>(far)];
}

describe("a worker's store keeps the contract", () => {
  storeContract(async () => {
    const folder = tempDir();
    return () => {
      const [toWorker, toPrimary] = connectedLines();
      const host = new Host(new SqliteStore(folder), 60_000);
      host.attach(toWorker, { ended: new Promise(() => {}), kill() {} });
      const store = new RemoteStore(toPrimary);
      const detach = store.close.bind(store);
      return Object.assign(store, { close: () => detach().then(() => host.close()) });
    };
  });
});
