import type { Lease } from "../cluster/cluster.js";
import type { Core, Report } from "../core/core.js";
import type { Logger } from "../observe/logger.js";
import type { Broker, Intake } from "./broker.js";
import type { SourceConfig } from "./config.js";
import { Converter } from "./converter.js";
import { Health } from "./health.js";
import { Pipeline } from "./pipeline.js";
import type { SourceStatus } from "./status.js";
import { backOff, faultOf, scoped, whenAborted, within } from "./waiting.js";

const CONNECT_MS = 10_000;
/** A connection that lasted this long was a good one, so the next attempt is prompt. */
const STEADY_MS = 5000;
/** At shutdown: to store what is held, and to take leave of the broker. */
const DRAIN_MS = 5000;
const LEAVE_MS = 1000;

const drain = (pipeline: Pipeline) => within(DRAIN_MS, pipeline.emptied()).catch(() => {});

/** Keeps one subscription to a broker going, for as long as this node holds its lease. */
export class Source {
  readonly name: string;
  /** Resolves when the first attempt to connect has succeeded or failed. */
  readonly tried: Promise<void>;
  readonly #core: Core;
  readonly #config: SourceConfig;
  readonly #broker: Broker;
  readonly #logger: Logger;
  readonly #health: Health;
  readonly #converter: Converter;
  #pipeline: Pipeline | undefined;
  #subscribed = false;
  #onTried = () => {};

  constructor(core: Core, config: SourceConfig, name: string, broker: Broker) {
    this.name = name;
    this.#core = core;
    this.#config = config;
    this.#broker = broker;
    this.#logger = core.logger.child({ source: name });
    this.#health = new Health(this.#logger);
    this.#converter = new Converter({ core, config, name, separator: broker.separator, health: this.#health });
    this.tried = new Promise((resolve) => {
      this.#onTried = resolve;
    });
  }

  status(): SourceStatus {
    const { fault, stored, duplicates, deadLetters, connections } = this.#health;
    return {
      name: this.name,
      type: this.#config.type,
      broker: new URL(this.#config.url).host,
      node: this.#core.cluster.node.id,
      state: this.#state(),
      error: fault,
      connected: this.#subscribed,
      waiting: this.#pipeline?.size ?? 0,
      stored,
      duplicates,
      deadLetters,
      deadLetterChannel: this.#config.deadLetter,
      connections,
    };
  }

  async run({ signal, guard }: Lease): Promise<void> {
    const pipeline = new Pipeline({ log: this.#core.log, converter: this.#converter, health: this.#health, guard });
    this.#pipeline = pipeline;
    // What waits for a service that is down is not worth delaying a shutdown for.
    const drained = whenAborted(signal).catch(async () => {
      if (!this.#health.isFailingBesides(this.#broker)) await drain(pipeline);
    });
    for (let failures = 0; !signal.aborted; failures++) {
      const began = performance.now();
      await this.#consume(pipeline, signal, drained);
      if (performance.now() - began > STEADY_MS) failures = 0;
      await backOff(failures, signal).catch(() => {});
    }
    await drained;
    // What is left is the only copy, so a dead letter is better than waiting in vain.
    pipeline.giveUpLookups();
    if (!this.#health.isFailing(this.#core.log)) await drain(pipeline);
    if (pipeline.size > 0)
      this.#logger.warn({ messages: pipeline.size }, "A source stopped with messages that it could not store");
    this.#health.forgetFaults();
    pipeline.close();
    this.#pipeline = undefined;
  }

  #state(): Report["state"] {
    if (!this.#pipeline) return "standby";
    if (this.#health.fault) return "failing";
    return this.#subscribed ? "ok" : "starting";
  }

  /** Runs one connection, until it fails or the lease ends. */
  async #consume(pipeline: Pipeline, lease: AbortSignal, drained: Promise<void>): Promise<void> {
    const connection = new AbortController();
    const intake: Intake = {
      signal: connection.signal,
      take: (delivery) => {
        if (lease.aborted || connection.signal.aborted) return true;
        pipeline.take(delivery);
        return !pipeline.full;
      },
      room: () => pipeline.room(),
      fail: (reason) => connection.abort(reason),
    };
    try {
      await scoped(lease, async (scope) => {
        const failed = whenAborted(connection.signal);
        const released = whenAborted(scope.signal).catch(() => {});
        // Every new connection would add to a pipeline that is already full.
        await Promise.race([failed, released, pipeline.room()]);
        const leave = !lease.aborted && (await Promise.race([failed, released, this.#subscribe(intake)]));
        if (!leave) return;
        await Promise.race([failed, released]);
        await drained;
        await within(LEAVE_MS, leave());
      });
    } catch (error) {
      if (!lease.aborted) this.#health.fail(this.#broker, faultOf(error));
    }
    connection.abort();
    pipeline.dropUnacknowledged();
    this.#subscribed = false;
    this.#onTried();
  }

  async #subscribe(intake: Intake): ReturnType<Broker["connect"]> {
    const leave = await within(CONNECT_MS, Promise.race([whenAborted(intake.signal), this.#broker.connect(intake)]));
    this.#subscribed = true;
    this.#health.connections++;
    this.#health.recover(this.#broker);
    this.#onTried();
    return leave;
  }
}
