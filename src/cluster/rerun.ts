import { setTimeout as sleep } from "node:timers/promises";
import type { Logger } from "../observe/logger.js";
import type { Lease } from "./cluster.js";

const RERUN_MS = 1000;

/** Runs `work` again and again, with a pause between, until the lease ends. Never rejects. */
export async function keepRunning(
  name: string,
  work: (lease: Lease) => Promise<void>,
  lease: Lease,
  logger: Logger,
): Promise<void> {
  const { signal } = lease;
  while (!signal.aborted) {
    try {
      await work(lease);
    } catch (error) {
      if (!signal.aborted) logger.warn({ err: error, work: name }, "Background work failed, and will run again");
    }
    await sleep(RERUN_MS, undefined, { signal }).catch(() => {});
  }
}
