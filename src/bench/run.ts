import { setImmediate as nextTurn, setTimeout as sleep } from "node:timers/promises";
import pLimit from "p-limit";
import { serverUrl } from "../client/client.js";
import type { Target } from "../client/open.js";
import { messageOf } from "../wire/errors.js";
import { messengerWorkload } from "./messenger.js";
import type { Plan } from "./plan.js";
import type { BenchProgress, BenchResult } from "./result.js";
import { Tally } from "./tally.js";
import { channelWorkload, type Participant, type Workload } from "./workload.js";

const CONNECTING_AT_ONCE = 50;
const PROGRESS_EVERY_MS = 250;
/** What has not come after this much silence never will. It outlasts the client's longest wait to reconnect. */
const SILENCE_MS = 16_000;
/** Unanswered messages. Past this, sending waits; latency still counts from when each was due. */
const MAX_UNANSWERED = 100_000;
const MAX_UNANSWERED_BYTES = 256 * 1024 * 1024;
const SENDS_PER_TURN = 1000;

class Run {
  readonly #plan: Plan;
  readonly #tally: Tally;
  readonly #stop: AbortSignal;
  readonly #participants: Participant[] = [];
  #phase: BenchProgress["phase"] = "connecting";
  #joined = 0;
  #started = 0;
  #unanswered = 0;

  constructor(plan: Plan, tally: Tally, stop: AbortSignal) {
    this.#plan = plan;
    this.#tally = tally;
    this.#stop = stop;
  }

  get progress(): BenchProgress {
    const { sent, delivered, expected, owed } = this.#tally;
    const { roles, publishers, messagesEach } = this.#plan;
    const done = {
      connecting: this.#joined / roles.length,
      sending: this.#started / (publishers * messagesEach),
      draining: 1 - owed / (expected || 1),
    };
    return { phase: this.#phase, done: round(done[this.#phase], 3), sent, delivered };
  }

  async connect(workload: Workload): Promise<void> {
    let failure: unknown;
    const join = async (index: number) => {
      if (failure || this.#stop.aborted) return;
      try {
        const participant = await workload.join(index);
        this.#participants[index] = participant;
        participant.client.on("state", (state) => state === "reconnecting" && this.#tally.reconnects++);
        await participant.ready;
        this.#joined++;
      } catch (error) {
        failure ??= error;
      }
    };
    const limit = pLimit(CONNECTING_AT_ONCE);
    await Promise.all(this.#plan.roles.map((_, index) => limit(join, index)));
    if (this.#stop.aborted) throw new Error("Stopped before anything was sent.");
    if (failure)
      throw this.#joined > 0 ? new Error(`${messageOf(failure)} Connections made: ${this.#joined}.`) : failure;
  }

  /** Keeps to a timetable, however the server copes. The publishers take turns, evenly spaced. */
  async send(): Promise<void> {
    const { publishers, messagesEach, rate, size } = this.#plan;
    const window = Math.max(1, Math.min(MAX_UNANSWERED, MAX_UNANSWERED_BYTES / size));
    const began = performance.now();
    this.#phase = "sending";
    this.#tally.lastNews = began;
    while (this.#started < publishers * messagesEach && !this.#stop.aborted) {
      const due = began + (this.#started * 1000) / (rate * publishers);
      const early = due - performance.now();
      if (this.#unanswered >= window && this.#silent) return;
      if (early > 0 || this.#unanswered >= window) {
        await sleep(Math.min(Math.max(early, 1), PROGRESS_EVERY_MS));
        continue;
      }
      const probe = { from: this.#started % publishers, n: Math.floor(this.#started / publishers), due };
      this.#unanswered++;
      void this.#participants[probe.from]?.send(probe).then(() => this.#unanswered--);
      if (++this.#started % SENDS_PER_TURN === 0) await nextTurn();
    }
  }

  async drain(): Promise<void> {
    this.#phase = "draining";
    const began = performance.now();
    // Someone who stops it will not wait long, but what is on its way should not count as lost.
    const givenUp = () => (this.#silent || this.#stop.aborted) && performance.now() - began > 2000;
    while ((this.#unanswered > 0 || this.#tally.owed > 0) && !givenUp()) await sleep(10);
    if (this.#unanswered > 0) this.#tally.fail("The server did not answer.", this.#unanswered);
  }

  close(): void {
    for (const participant of this.#participants) participant?.client.close();
  }

  get #silent(): boolean {
    return performance.now() - this.#tally.lastNews > SILENCE_MS;
  }
}

const round = (value: number, digits: number) => Number(value.toFixed(digits));

/** Aborting `stop` ends the sending early. */
export async function runBench(
  target: Target,
  plan: Plan,
  onProgress: (progress: BenchProgress) => void,
  stop: AbortSignal,
): Promise<BenchResult> {
  const tally = new Tally(plan);
  const run = new Run(plan, tally, stop);
  const workload = await (plan.preset === "messenger" ? messengerWorkload : channelWorkload)(target, plan, tally);
  const ticker = setInterval(() => onProgress(run.progress), PROGRESS_EVERY_MS);
  try {
    await run.connect(workload);
    const startedAt = Date.now();
    const began = performance.now();
    await run.send();
    await run.drain();

    const seconds = Math.max(tally.lastNews - began, 1) / 1000;
    const { sent, expected, delivered, owed: lost, repeated, outOfOrder, throttled, failed, error, reconnects } = tally;
    return {
      preset: plan.preset,
      url: serverUrl(target.url),
      startedAt,
      seconds: round(seconds, 3),
      connections: plan.roles.length,
      ...{ sent, expected, delivered, lost, repeated, outOfOrder, throttled, failed, error, reconnects },
      sentPerSecond: round(sent / seconds, 1),
      deliveredPerSecond: round(delivered / seconds, 1),
      latency: tally.latency(),
    };
  } finally {
    clearInterval(ticker);
    run.close();
    // The figures are worth more than the tidying up, which fails when the server has gone.
    await workload.finish?.().catch((error) => console.error(`tidewire: The test's users remain. ${messageOf(error)}`));
  }
}
