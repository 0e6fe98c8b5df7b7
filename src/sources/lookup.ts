import { createHash } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import { LookupCache } from "./cache.js";
import type { LookupConfig } from "./config.js";
import type { Health } from "./health.js";
import type { Question } from "./lookup-request.js";
import { LookupService } from "./lookup-service.js";
import { setField } from "./payload.js";
import { fillUrl } from "./targets.js";
import { fillJson, Undeliverable, type Values, valueAt } from "./template.js";

/** Short, since later messages wait to learn this one's fate. */
const RETRY_MS = 250;
/** They wait much longer for a timeout, so it uses up more of the retries. */
const TIMEOUT_STRIKES = 3;

/** One step of enrichment: asks a service about a message, and fills fields of it from the reply. */
export class Lookup {
  readonly #config: LookupConfig;
  readonly #health: Health;
  readonly #service: LookupService;
  readonly #cache: LookupCache | undefined;
  /** Names it in errors. Credentials and the query stay out. */
  readonly #label: string;
  readonly #retrying = new Set<Question>();

  constructor(config: LookupConfig, health: Health) {
    this.#config = config;
    this.#health = health;
    this.#service = new LookupService(config);
    this.#cache = config.cache > 0 ? new LookupCache(config.cache) : undefined;
    this.#label = `The lookup ${config.method} ${config.url.text.replace(/\/\/[^/?]*@/, "//").split("?", 1)[0]}`;
  }

  /** Waits for as long as the service is down. Throws `Undeliverable` if it will never answer for this message. */
  async enrich(json: string, values: Values, signal: AbortSignal): Promise<string> {
    const { url, method, set } = this.#config;
    const question = { url: fillUrl(url, values), body: method === "POST" ? json : undefined };
    const find = async () => this.#pick(await this.#insist(question, signal));
    const found = await (this.#cache?.get(keyOf(question), find, signal) ?? find());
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

  async #insist(question: Question, signal: AbortSignal): Promise<string> {
    try {
      for (let strikes = 0; ; ) {
        const answer = await this.#service.ask(question, this.#retrying.has(question) ? "retry" : "first", signal);
        if (answer.is === "found") return answer.json;
        const fault = `${this.#label} failed: ${answer.why}.`;
        if (answer.is === "refused") throw new Undeliverable(fault);
        strikes = answer.is === "busy" ? 0 : strikes + (answer.timedOut ? TIMEOUT_STRIKES : 1);
        if (strikes > this.#config.retries) throw new Undeliverable(`${fault} It answers for other messages.`);

        this.#retrying.add(question);
        this.#health.fail(this, fault);
        await sleep(RETRY_MS);
      }
    } finally {
      this.#retrying.delete(question);
      if (this.#retrying.size === 0) this.#health.recover(this);
    }
  }
}

const keyOf = ({ url, body }: Question) =>
  body === undefined ? url : `${url} ${createHash("sha256").update(body).digest("base64")}`;
