import { BACK_END } from "../../access/principal.js";
import type { Hub } from "../../hub/hub.js";
import type { Delivery, Encoder, Gap, Sink, Start } from "../../hub/sink.js";
import type { Tail } from "../../hub/tail.js";
import { UNCOUNTED } from "../../observe/trace.js";
import { PRESENCE_CHANNEL } from "../../presence/facts.js";
import { matches } from "../../wire/names.js";
import type { WebhookConfig } from "../config.js";
import { CACHE_MISS_CHANNEL } from "./cache-miss.js";
import type { Format, Happening } from "./format.js";

/** With this much waiting, the tail falls behind, and the rest waits in the log. */
const MAX_QUEUED_BYTES = 1024 * 1024;
/** Under the 100 kB that Express takes by default. A larger event goes alone. */
const BATCH_BYTES = 96 * 1024;

export interface Batch {
  readonly events: readonly string[];
  /** Once these are confirmed, everything up to here is. */
  readonly position: number;
}

/** A webhook's tail, and the events that it has read but not yet handed out. */
export class Outbox implements Sink<string> {
  readonly id = UNCOUNTED;
  readonly principal = BACK_END;
  readonly #config: WebhookConfig;
  readonly #format: Format;
  readonly #tail: Tail;
  readonly #queue: { event: string; bytes: number; position: number }[] = [];
  #bytes = 0;
  #wake: (() => void) | undefined;

  constructor(hub: Hub, config: WebhookConfig, format: Format, start: Start) {
    this.#config = config;
    this.#format = format;
    const names = config.events.flatMap((event) => {
      if (event === "message") return config.channels;
      return event === "cache_miss" ? CACHE_MISS_CHANNEL : PRESENCE_CHANNEL;
    });
    this.#tail = hub.follow(this, names);
    this.#tail.rewind(start);
  }

  readonly encoder: Encoder<string> = (entry, match) => {
    if (entry.channel !== PRESENCE_CHANNEL && entry.channel !== CACHE_MISS_CHANNEL) {
      return this.#format.message(entry, match);
    }
    const { events, channels } = this.#config;
    const happening: Happening = JSON.parse(entry.data);
    const wanted =
      events.some((op) => op === happening.op) && channels.some((name) => matches(name, happening.channel));
    return wanted ? this.#format.happening(happening, entry) : undefined;
  };

  get congested(): boolean {
    return this.#bytes >= MAX_QUEUED_BYTES;
  }

  /** Whether it has handed out all that there is. */
  get empty(): boolean {
    return this.#queue.length === 0 && this.#tail.live;
  }

  deliver({ entry, encoded }: Delivery<string>): void {
    this.#add(encoded, entry.position);
  }

  gap(gap: Gap): void {
    this.#add(this.#format.gap(gap), gap.position);
  }

  denied(): void {
    // No rule can deny the back end.
  }

  /** The next events. If there are none within `patience` milliseconds, or it is closed, the batch is empty. */
  async take(patience: number): Promise<Batch> {
    if (this.#queue.length === 0) {
      let timer: NodeJS.Timeout | undefined;
      await new Promise<void>((resolve) => {
        this.#wake = resolve;
        timer = setTimeout(resolve, patience).unref();
      });
      clearTimeout(timer);
    }
    const taken = this.#queue.splice(0, this.#batchLength());
    for (const { bytes } of taken) this.#bytes -= bytes;
    const position = (this.#queue.length > 0 ? taken.at(-1)?.position : undefined) ?? this.#tail.position;
    if (this.#bytes < MAX_QUEUED_BYTES / 2) this.#tail.resume();
    return { events: taken.map(({ event }) => event), position };
  }

  /** A batch that is taken after this says nothing true of the position. */
  close(): void {
    this.#tail.close();
    this.#wake?.();
  }

  #add(event: string, position: number): void {
    const bytes = Buffer.byteLength(event) + 1;
    this.#queue.push({ event, bytes, position });
    this.#bytes += bytes;
    this.#wake?.();
    this.#wake = undefined;
  }

  #batchLength(): number {
    let length = 0;
    let total = 0;
    for (const { bytes } of this.#queue) {
      total += bytes;
      if (length === this.#config.batch || (length > 0 && total > BATCH_BYTES)) break;
      length++;
    }
    return length;
  }
}
