import { once } from "node:events";
import { isIP } from "node:net";
import { Redis } from "ioredis";
import type { Bus } from "../../cluster/bus.js";
import type { Logger } from "../../observe/logger.js";

const PING_MS = 2000;
const MAX_UNSENT_BYTES = 256 * 1024 * 1024;

/** Redis publish/subscribe, on channels named `tidewire:NAMESPACE:TOPIC`. */
export class RedisBus implements Bus {
  readonly #prefix: string;
  readonly #sender: Redis;
  readonly #receiver: Redis;
  readonly #listeners = new Map<string, ((message: string) => void)[]>();
  readonly #firstAttempt: Promise<unknown>;
  readonly #pings: NodeJS.Timeout;

  constructor(url: string, namespace: string, logger: Logger) {
    this.#prefix = `tidewire:${namespace}:`;
    const { protocol, hostname } = new URL(url);
    const isName = !hostname.startsWith("[") && !isIP(hostname);
    this.#sender = new Redis(url, {
      // Hosted services route by the name in the handshake, which Node does not send unasked.
      ...(protocol === "rediss:" && isName ? { tls: { servername: hostname } } : {}),
      // Late news is worse than none: the log has what matters.
      enableOfflineQueue: false,
      autoResendUnfulfilledCommands: false,
      autoResubscribe: false,
      maxRetriesPerRequest: 0,
      connectTimeout: 3000,
      commandTimeout: 10_000,
      disconnectTimeout: 200,
      retryStrategy: (attempt) => Math.min(50 * attempt, 1000),
    });
    this.#receiver = this.#sender.duplicate();
    const both = [this.#sender, this.#receiver];
    this.#firstAttempt = Promise.allSettled(
      both.map((redis) => once(redis, "ready", { signal: AbortSignal.timeout(5000) })),
    );

    let up = true;
    this.#sender.on("error", () => {});
    this.#receiver.on("error", (error: NodeJS.ErrnoException) => {
      if (up)
        logger.warn(
          `Redis is not available (${error.message || error.code}). Stored messages still arrive, more slowly`,
        );
      up = false;
    });
    this.#receiver.on("ready", () => {
      if (!up) logger.info("Redis is back");
      up = true;
      if (this.#listeners.size > 0) this.#receiver.subscribe(...this.#listeners.keys()).catch(() => {});
    });
    this.#receiver.on("message", (channel, message) => {
      for (const listener of this.#listeners.get(channel) ?? []) listener(message);
    });
    // A link can die with no word, and a subscriber would never notice.
    const ping = (redis: Redis) => redis.status === "ready" && redis.ping().catch(() => redis.stream.destroy());
    this.#pings = setInterval(() => both.forEach(ping), PING_MS).unref();
  }

  publish(topic: string, message: string): void {
    if (this.#sender.status !== "ready" || this.#sender.stream.writableLength > MAX_UNSENT_BYTES) return;
    this.#sender.publish(this.#prefix + topic, message).catch(() => {});
  }

  async subscribe(topic: string, listener: (message: string) => void): Promise<void> {
    const channel = this.#prefix + topic;
    this.#listeners.set(channel, [...(this.#listeners.get(channel) ?? []), listener]);
    await this.#firstAttempt;
    await this.#receiver.subscribe(channel).catch(() => {});
  }

  async close(): Promise<void> {
    clearInterval(this.#pings);
    this.#sender.disconnect();
    this.#receiver.disconnect();
  }
}
