// When links write. A socket write costs far more than anything else in a delivery, so the aim is fewer, fuller ones.
import { DirectWrites } from "./direct-writes.js";

/** Roughly what one write costs. */
const WRITE_MS = 0.01;
/** A flush that is cheaper than this is not worth putting off. */
const WORTH_WAITING_MS = 1;
/** How many writes are prepared together. */
const WRITES_PER_GROUP = 256;

interface Flushable {
  /** Adds its write to `writes`, and calls nobody. Returns false if it needs `flush` instead. */
  stage(writes: DirectWrites): boolean;
  flush(): void;
}

let unflushed: Flushable[] = [];
/** How many of them began with the same frame as the one before. */
let fannedOut = 0;
let lastStart: object | undefined;
let commitsUnderWay = 0;
/** Set while a flush is put off. It only bounds the wait, which usually ends when the log goes idle. */
let backstop: NodeJS.Timeout | undefined;

/** Flushes the link once the event loop is idle. `start` is the run of its first frame. */
export function flushSoon(link: Flushable, start: object): void {
  if (start === lastStart) fannedOut++;
  lastStart = start;
  if (unflushed.push(link) === 1) setImmediate(flushIfIdle);
}

/**
 * Says whether a log has messages on their way to the disk. A wide fan-out waits for those, so that each socket gets
 * one write instead of two, but never for longer than the flush itself would take.
 */
export function expectMessages(expected: boolean): void {
  commitsUnderWay += expected ? 1 : -1;
  if (commitsUnderWay === 0 && backstop) setImmediate(flushIfIdle);
}

function flushIfIdle(): void {
  const cost = fannedOut * WRITE_MS;
  if (commitsUnderWay === 0 || cost < WORTH_WAITING_MS) flushAll();
  else backstop ??= setTimeout(flushAll, Math.ceil(cost));
}

function flushAll(): void {
  clearTimeout(backstop);
  backstop = lastStart = undefined;
  fannedOut = 0;
  const links = unflushed;
  unflushed = [];
  const others: Flushable[] = [];
  for (let start = 0; start < links.length; start += WRITES_PER_GROUP) {
    const writes = new DirectWrites();
    const end = Math.min(links.length, start + WRITES_PER_GROUP);
    for (let index = start; index < end; index++) {
      const link = links[index] as Flushable;
      if (!link.stage(writes)) others.push(link);
    }
    writes.run();
  }
  for (const link of others) link.flush();
}
