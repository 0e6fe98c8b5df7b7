import { createHash } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import pg from "pg";
import type { Bus } from "../../cluster/bus.js";
import { clientOptions } from "./database.js";

/** A notification holds less than 8,000 bytes, so a message goes in parts. Those of one transaction arrive together. */
const PART_BYTES = 7900;
const MAX_QUEUED_CHARACTERS = 256 * 1024 * 1024;
const PING_MS = 2000;
const TIMEOUT_MS = 10_000;
const RETRY_MS = 250;

function split(message: string): string[] {
  const bytes = Buffer.from(message);
  const parts: string[] = [];
  for (let start = 0, end = 0; start < bytes.length || parts.length === 0; start = end) {
    end = Math.min(bytes.length, start + PART_BYTES);
    // Never inside a character.
    while (((bytes[end] ?? 0) & 0xc0) === 0x80) end--;
    parts.push(bytes.toString("utf8", start, end));
  }
  return parts;
}

/** `LISTEN` and `NOTIFY`, on a connection of its own. */
export class PostgresBus implements Bus {
  readonly #url: string;
  readonly #namespace: string;
  readonly #listeners = new Map<string, ((message: string) => void)[]>();
  readonly #closing = new AbortController();
  readonly #running: Promise<void>;
  #client: pg.Client | undefined;
  /** Settles when the current attempt to connect does. */
  #connecting: Promise<unknown> = Promise.resolve();
  #outbox: { channel: string; message: string }[] = [];
  #queuedCharacters = 0;
  #sending: Promise<void> | undefined;

  constructor(url: string, namespace: string) {
    this.#url = url;
    this.#namespace = namespace;
    this.#running = this.#stayConnected();
  }

  publish(topic: string, message: string): void {
    if (!this.#client || this.#queuedCharacters > MAX_QUEUED_CHARACTERS) return;
    this.#outbox.push({ channel: this.#channelOf(topic), message });
    this.#queuedCharacters += message.length;
    this.#sending ??= this.#send(this.#client);
  }

  async subscribe(topic: string, listener: (message: string) => void): Promise<void> {
    const channel = this.#channelOf(topic);
    this.#listeners.set(channel, [...(this.#listeners.get(channel) ?? []), listener]);
    await this.#connecting;
    await this.#client?.query(`LISTEN ${channel}`).catch(() => {});
  }

  async close(): Promise<void> {
    await this.#sending;
    this.#closing.abort();
    await this.#running;
  }

  /** A name holds 63 bytes, which a namespace and a topic could exceed. */
  #channelOf(topic: string): string {
    return `tidewire_${createHash("sha256").update(`${this.#namespace} ${topic}`).digest("hex").slice(0, 32)}`;
  }

  async #send(client: pg.Client): Promise<void> {
    await new Promise(setImmediate);
    while (this.#outbox.length > 0) {
      const channels: string[] = [];
      const payloads: string[] = [];
      for (const { channel, message } of this.#outbox.splice(0)) {
        for (const [index, part] of split(message).entries()) {
          // The number keeps PostgreSQL from dropping a part that is the same as another.
          if (index > 0) payloads.push(`+${(payloads.pop() as string).slice(1)}`);
          payloads.push(`.${payloads.length} ${part}`);
          channels.push(channel);
        }
      }
      this.#queuedCharacters = 0;
      const text =
        "SELECT count(pg_notify(channel, payload)) FROM unnest($1::text[], $2::text[]) AS n(channel, payload)";
      await client.query(text, [channels, payloads]).catch(() => {});
    }
    this.#sending = undefined;
  }

  async #stayConnected(): Promise<void> {
    const { signal } = this.#closing;
    while (!signal.aborted) {
      const client = new pg.Client({ ...clientOptions(this.#url), query_timeout: TIMEOUT_MS });
      const broken = new AbortController();
      client.on("error", () => broken.abort());
      try {
        const connected = this.#connect(client);
        this.#connecting = connected.catch(() => {});
        await connected;
        const either = AbortSignal.any([signal, broken.signal]);
        // A link can die with no word, and a listener would never notice.
        for (;;) await sleep(PING_MS, undefined, { signal: either }).then(() => client.query("SELECT 1"));
      } catch {
        this.#client = undefined;
        client.connection.stream.destroy();
      }
      await sleep(RETRY_MS, undefined, { signal }).catch(() => {});
    }
  }

  async #connect(client: pg.Client): Promise<void> {
    let message = "";
    client.on("notification", ({ channel, payload = "" }) => {
      message += payload.slice(payload.indexOf(" ") + 1);
      if (payload.startsWith("+")) return;
      const whole = message;
      message = "";
      for (const listener of this.#listeners.get(channel) ?? []) listener(whole);
    });
    await client.connect();
    await client.query(
      ["SET synchronous_commit = off", ...[...this.#listeners.keys()].map((name) => `LISTEN ${name}`)].join(";"),
    );
    this.#client = client;
  }
}
