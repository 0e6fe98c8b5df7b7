// How V8 collects garbage in a process that is only a server. These flags hold for the whole process, which is why the
// library leaves them alone.
import { setFlagsFromString } from "node:v8";
import type { Hub } from "../hub/hub.js";

const CHECK_MS = 100;
const BUSY_MESSAGES_PER_CHECK = 100;

/** Returns a function that stops watching. */
export function tuneHeap(hub: Hub): () => void {
  // Messages outlive a collection while they wait for the disk, so V8 would start to make them in old space, where
  // they cost a fifth more to be rid of.
  setFlagsFromString("--no-allocation-site-pretenuring");
  // New connections outlive collections too, and V8 would answer with 30 MiB of young space. Only messages need that.
  setFlagsFromString("--semi-space-growth-factor=1");

  let seen = hub.dispatched;
  const watch = setInterval(() => {
    if (hub.dispatched - seen >= BUSY_MESSAGES_PER_CHECK) {
      setFlagsFromString("--semi-space-growth-factor=4");
      clearInterval(watch);
    }
    seen = hub.dispatched;
  }, CHECK_MS).unref();
  return () => clearInterval(watch);
}
