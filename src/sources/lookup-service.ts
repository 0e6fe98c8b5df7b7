import { setTimeout as sleep } from "node:timers/promises";
import pLimit from "p-limit";
import type { LookupConfig } from "./config.js";
import { type Answer, ask, type Question } from "./lookup-request.js";

const CONCURRENT_REQUESTS = 16;
const LONGEST_PAUSE_MS = 2000;

/** Gives every question its turn at a service, goes easy on one that is down, and finds out whose fault a failure is. */
export class LookupService {
  readonly #config: LookupConfig;
  /** Apart, so that stuck questions cannot keep out new ones, nor a backlog the old one that it waits for. */
  readonly #turns = { first: pLimit(CONCURRENT_REQUESTS), retry: pLimit(CONCURRENT_REQUESTS) };
  #lastAnswered: Question | undefined;
  #downSince: number | undefined;

  constructor(config: LookupConfig) {
    this.#config = config;
  }

  /** Asks once. It says "failed" only if the service is up before and after, and rejects only when `signal` aborts. */
  ask(question: Question, attempt: "first" | "retry", signal: AbortSignal): Promise<Answer> {
    return this.#turns[attempt](async () => {
      // The pause takes up a turn, so that it slows all that wait, however many they are.
      if (this.#downSince !== undefined) {
        await sleep(Math.min((performance.now() - this.#downSince) / 2, LONGEST_PAUSE_MS), undefined, { signal });
      }
      const wasUp = this.#downSince === undefined;
      const answer = await ask(this.#config, question, signal);
      if (answer.is === "found") this.#lastAnswered = question;
      const isUp = answer.is === "failed" ? await this.#answersOthers(question, signal) : answer.is !== "busy";
      this.#downSince = isUp ? undefined : (this.#downSince ?? performance.now());
      return answer.is === "failed" && !(wasUp && isUp) ? { ...answer, is: "busy" } : answer;
    });
  }

  /** A service that is down and a question that crashes it look the same, until it is asked one that it has answered. */
  async #answersOthers(question: Question, signal: AbortSignal): Promise<boolean> {
    const other = this.#lastAnswered;
    if (!other || (other.url === question.url && other.body === question.body)) return false;
    const { is } = await ask(this.#config, other, signal);
    return is === "found" || is === "refused";
  }
}
