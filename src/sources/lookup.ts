import { createHash } from "node:crypto";
import { LookupCache } from "./cache.js";
import type { LookupConfig } from "./config.js";
import type { Health } from "./health.js";
import { ask, type Question } from "./lookup-request.js";
import { setField } from "./payload.js";
import { fillUrl } from "./targets.js";
import { fillJson, Undeliverable, type Values, valueAt } from "./template.js";
import { backOff } from "./waiting.js";

/** Most faults pass at once, and are not worth a second question. */
const PLAIN_RETRIES = 2;

/** One step of enrichment: asks a service about a message, and fills fields of it from the reply. */
export class Lookup {
  readonly #config: LookupConfig;
  readonly #health: Health;
  readonly #cache: LookupCache | undefined;
  /** Names it in errors. Credentials and the query stay out. */
  readonly #label: string;
  #lastAnswered: Question | undefined;

  constructor(config: LookupConfig, health: Health) {
    this.#config = config;
    this.#health = health;
    this.#cache = config.cache > 0 ? new LookupCache(config.cache) : undefined;
    this.#label = `The lookup ${config.method} ${config.url.text.replace(/\/\/[^/?]*@/, "//").split("?", 1)[0]}`;
  }

  /** Waits for as long as the service is down. Throws `Undeliverable` if it will never answer for this message. */
  async enrich(json: string, values: Values, signal: AbortSignal): Promise<string> {
    const { url, method, set } = this.#config;
    const question = { url: fillUrl(url, values), body: method === "POST" ? json : undefined };
    const find = async () => this.#pick(await this.#insist(question, signal));
    const found = await (this.#cache?.get(keyOf(question), find) ?? find());
    return Object.keys(set).reduce(
      (text, field, index) => setField(text, field.split("."), found[index] as string),
      json,
    );
  }

  #pick(reply: string): string[] {
    try {
      return Object.values(this.#config.set).map((template) => fillJson(template, (path) => valueAt(reply, path)));
    } catch (cause) {
      throw new Undeliverable(`${this.#label} failed: in its reply, ${(cause as Error).message}`, { cause });
    }
  }

  /**
   * A service that is down and a question that crashes it look the same from here. To tell them apart, retries
   * first repeat a question that it has answered before: only failures while that one still succeeds count.
   */
  async #insist(question: Question, signal: AbortSignal): Promise<string> {
    let strikes = 0;
    let othersSucceed = false;
    try {
      for (let failures = 0; ; failures++) {
        const answer = await ask(this.#config, question, signal);
        if (answer.is === "found") {
          this.#lastAnswered = question;
          return answer.json;
        }
        const fault = `${this.#label} failed: ${answer.why}.`;
        if (answer.is === "refused") throw new Undeliverable(fault);
        strikes = answer.is === "failed" && othersSucceed ? strikes + 1 : 0;
        if (strikes > 0 && strikes === this.#config.retries)
          throw new Undeliverable(`${fault} It answers for other messages.`);

        this.#health.fail(question, fault);
        await backOff(failures, signal);
        othersSucceed =
          answer.is === "failed" && failures >= PLAIN_RETRIES && (await this.#answersOthers(question, signal));
      }
    } finally {
      this.#health.recover(question);
    }
  }

  async #answersOthers(question: Question, signal: AbortSignal): Promise<boolean> {
    const other = this.#lastAnswered;
    if (!other || this.#config.retries === 0 || keyOf(other) === keyOf(question)) return false;
    const { is } = await ask(this.#config, other, signal);
    return is === "found" || is === "refused";
  }
}

const keyOf = ({ url, body }: Question) =>
  body === undefined ? url : `${url} ${createHash("sha256").update(body).digest("base64")}`;
