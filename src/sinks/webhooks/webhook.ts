import { createHash } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import type { Lease } from "../../cluster/cluster.js";
import type { Core, Report } from "../../core/core.js";
import { messageOf, TidewireError } from "../../wire/errors.js";
import type { WebhookConfig } from "../config.js";
import { findStart, saveCursor } from "./cursors.js";
import type { Format } from "./format.js";
import { Outbox } from "./outbox.js";
import { Receiver, type Refusal } from "./receiver.js";

const FIRST_RETRY_MS = 250;
const LONGEST_RETRY_MS = 10_000;
const LONGEST_RETRY_AFTER_MS = 5 * 60_000;
/** A quiet webhook saves its cursor this often, so that what expires behind it is not taken for a gap. */
const CHECKPOINT_MS = 60_000;
/** At shutdown a request under way gets this long, which saves sending it again. */
const FINISH_MS = 2000;

/** One configured webhook. On the node that holds its lease it sends batch after batch, each until it is confirmed. */
export class Webhook {
  /** Holds no secret. It keys the stored cursor and the lease. */
  readonly name: string;
  /** Counts of what this node has sent. */
  delivered = 0;
  failures = 0;

  readonly #core: Core;
  readonly #config: WebhookConfig;
  readonly #format: Format;
  readonly #receiver: Receiver;
  #stopLeading: (() => Promise<void>) | undefined;
  #stopping = false;
  /** Set while this node has the lease. */
  #run: { ending: AbortController; outbox?: Outbox; confirmed?: number } | undefined;
  /** The attempt under way, up to the saving of its cursor. */
  #attempt: Promise<unknown> | undefined;
  #holdsBatch = false;
  /** The cursor of the last batch that the receiver took from this node. */
  #received: string | undefined;
  #error: string | undefined;

  constructor(core: Core, name: string, config: WebhookConfig, format: Format) {
    this.name = name;
    this.#core = core;
    this.#config = config;
    this.#format = format;
    this.#receiver = new Receiver(config.url, config.timeout);
  }

  /** Log entries since the last that was confirmed, on any channel; 0 when there is nothing to send. */
  get lag(): number | undefined {
    const { outbox, confirmed } = this.#run ?? {};
    if (!outbox || confirmed === undefined) return undefined;
    return outbox.empty && !this.#holdsBatch ? 0 : Math.max(1, this.#core.hub.position - confirmed);
  }

  report(): Report {
    const { name, lag, delivered, failures } = this;
    const working = lag === undefined ? "starting" : "ok";
    const state = !this.#run ? "standby" : this.#error ? "failing" : working;
    const details = { format: this.#config.format, delivered, failures };
    return { kind: "webhook", name, state, error: this.#error, lag, details };
  }

  start(): void {
    // Starting over from the stored cursor is how the receiver learns what a jump means for it.
    this.#core.hub.onJump(() => this.#run?.ending.abort());
    this.#stopLeading = this.#core.cluster.lead(`webhook ${this.name}`, (lease) => this.#lead(lease));
  }

  async stop(): Promise<void> {
    this.#stopping = true;
    await Promise.race([this.#attempt?.catch(() => {}), sleep(FINISH_MS, undefined, { ref: false })]);
    await this.#stopLeading?.();
    this.#receiver.close();
  }

  async #lead(lease: Lease): Promise<void> {
    const { hub, log } = this.#core;
    const ending = new AbortController();
    const { signal } = ending;
    lease.signal.addEventListener("abort", () => ending.abort(), { signal });
    this.#run = { ending };
    try {
      const start = await findStart(hub, this.name, this.#received);
      if (signal.aborted || lease.signal.aborted) return;
      const outbox = new Outbox(hub, this.#config, this.#format, start);
      signal.addEventListener("abort", () => outbox.close());
      const run = { ending, outbox, confirmed: start.position };
      this.#run = run;

      while (!signal.aborted) {
        const { events, position } = await outbox.take(CHECKPOINT_MS);
        if (signal.aborted || this.#stopping) return;
        if (events.length === 0 && position === run.confirmed) continue;
        await this.#deliver(events, log.cursorAt(position), { ...lease, signal });
        run.confirmed = position;
      }
    } catch (error) {
      if (!signal.aborted) throw error;
    } finally {
      ending.abort();
      this.#run = this.#error = undefined;
      this.#holdsBatch = false;
    }
  }

  /** Returns once the receiver has confirmed the events and the store has the cursor. It gives up only with the lease. */
  async #deliver(events: readonly string[], cursor: string, lease: Lease): Promise<void> {
    const digest = createHash("sha256").update([this.name, cursor, ...events].join("\n"));
    let parcel = events.length > 0 ? this.#format.wrap(events, `msg_${digest.digest("hex").slice(0, 32)}`) : undefined;
    this.#holdsBatch = parcel !== undefined;

    const attempt = async () => {
      const refusal = parcel && (await this.#receiver.post(parcel, lease.signal));
      if (refusal) return refusal;
      if (parcel) {
        this.delivered += events.length;
        this.#received = cursor;
      }
      parcel = undefined;
      return this.#save(cursor, lease);
    };
    for (let wait = FIRST_RETRY_MS; ; wait = Math.min(wait * 2, LONGEST_RETRY_MS)) {
      const attempting = attempt();
      this.#attempt = attempting;
      const refusal = await attempting;
      lease.signal.throwIfAborted();
      this.#note(refusal?.reason);
      if (!refusal) break;
      const asked = Math.min(refusal.retryAfter ?? 0, LONGEST_RETRY_AFTER_MS);
      await sleep(Math.max(asked, wait * (0.75 + Math.random() / 4)), undefined, { signal: lease.signal });
    }
    this.#holdsBatch = false;
  }

  async #save(cursor: string, lease: Lease): Promise<Refusal | undefined> {
    try {
      await saveCursor(this.#core.log, this.name, cursor, lease);
      return undefined;
    } catch (error) {
      if (error instanceof TidewireError && error.code === "conflict") throw error;
      return { reason: `Its cursor could not be saved. ${messageOf(error)}` };
    }
  }

  /** Logs changes only: an outage may last for days. */
  #note(error: string | undefined): void {
    const { logger } = this.#core;
    if (error) this.failures++;
    if (error && error !== this.#error)
      logger.warn({ webhook: this.name }, `A webhook is failing, and will retry. ${error}`);
    if (!error && this.#error) logger.info({ webhook: this.name }, "A webhook is delivering again");
    this.#error = error;
  }
}
