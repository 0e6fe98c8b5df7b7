import pLimit from "p-limit";
import type { Access } from "../access/access.js";
import type { Log, LogListener } from "../log/log.js";
import type { Entry } from "../log/store.js";
import type { Logger } from "../observe/logger.js";
import type { Trace } from "../observe/trace.js";
import { isPattern, isReserved } from "../wire/names.js";
import { Audiences } from "./audiences.js";
import { Recent } from "./recent.js";
import type { Sink } from "./sink.js";
import { Tail } from "./tail.js";

/** Bounds the memory of pages being read, and how long a commit can wait behind them. */
const CONCURRENT_REPLAYS = 8;

/** Hands each committed entry to the tails that hear it, encoded once for all who share an encoding. */
export class Hub implements LogListener {
  readonly log: Log;
  readonly access: Access;
  readonly trace: Trace;
  readonly logger: Logger;
  readonly audiences = new Audiences<Tail>();
  readonly recent = new Recent();
  /** Told whenever a tail adds one of the server's own names, for feeds that run only while someone listens. */
  readonly demandListeners: ((name: string) => void)[] = [];
  readonly replays = pLimit(CONCURRENT_REPLAYS);
  /** The entry being handed out, or else the last. */
  position: number;
  /** Counts the times that a message was offered to a tail as it arrived. */
  deliveries = 0;
  /** Counts entries, stored or not. */
  dispatched = 0;

  readonly #observers = new Map<string, ((entry: Entry) => void)[]>();
  readonly #jumpObservers: (() => void)[] = [];

  constructor(log: Log, access: Access, trace: Trace, logger: Logger) {
    this.log = log;
    this.access = access;
    this.trace = trace;
    this.logger = logger;
    this.position = log.head.position;
    log.listener = this;
  }

  /** A live tail of `names`. Throws, having subscribed to none, unless the sink may read them all. */
  follow<Encoded>(sink: Sink<Encoded>, names: Iterable<string> = []): Tail {
    const tail = new Tail(this, sink as Sink);
    try {
      for (const name of names) tail.add(name);
    } catch (error) {
      tail.close();
      throw error;
    }
    return tail;
  }

  /** Calls `observer` with each new entry of one of the server's own channels, before any tail sees it. */
  observe(channel: `@${string}`, observer: (entry: Entry) => void): void {
    this.#observers.set(channel, [...(this.#observers.get(channel) ?? []), observer]);
  }

  /** Called when the log has jumped, as after a failover: whatever was built from its entries must be read again. */
  onJump(observer: () => void): void {
    this.#jumpObservers.push(observer);
  }

  /** How many tails on this node name each channel or pattern. */
  subscriberCounts(): Map<string, number> {
    const counts = new Map<string, number>();
    for (const { key, members } of this.audiences.all()) counts.set(key, (counts.get(key) ?? 0) + members.size);
    return counts;
  }

  /** The tails on this node that name `channel` itself. */
  *subscribersOf(channel: string): Iterable<Tail> {
    for (const { key, match, members } of this.audiences.of(channel)) if (!isPattern(match ?? key)) yield* members;
  }

  entries(entries: readonly Entry[]): void {
    for (const entry of entries) {
      try {
        this.#dispatch(entry);
      } catch (error) {
        this.logger.error({ err: error, channel: entry.channel }, "A message could not be handed to all its readers");
      }
    }
  }

  jumped(): void {
    this.position = this.log.head.position;
    for (const observer of this.#jumpObservers) observer();
  }

  #dispatch(entry: Entry): void {
    const turn = ++this.dispatched;
    this.position = entry.position;
    if (entry.offset === 0) this.recent.add(entry);
    if (isReserved(entry.channel)) for (const observer of this.#observers.get(entry.channel) ?? []) observer(entry);

    for (const { encoder, match, members } of this.audiences.of(entry.channel)) {
      const encoded = encoder(entry, match);
      if (encoded === undefined) continue;
      const delivery = { entry, match, encoded };
      this.deliveries += members.size;
      for (const tail of members) tail.offer(delivery, turn);
    }
  }
}
