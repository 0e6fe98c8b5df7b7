import { once } from "node:events";
import { lstat, rm } from "node:fs/promises";
import { connect } from "node:net";

/** Removes the socket file that a killed server left behind. One that answers, and any other kind of file, stay. */
export async function removeStaleSocket(path: string): Promise<void> {
  if (!(await lstat(path).catch(() => undefined))?.isSocket()) return;
  const probe = connect(path);
  try {
    await once(probe, "connect");
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code === "ECONNREFUSED") await rm(path, { force: true });
  } finally {
    probe.destroy();
  }
}
