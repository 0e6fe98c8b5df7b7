import { createHash } from "node:crypto";
import { SERVER } from "../access/principal.js";
import type { Core } from "../core/core.js";
import { tooLarge } from "../core/publisher.js";
import type { Draft } from "../log/store.js";
import { messageOf } from "../wire/errors.js";
import type { Delivery } from "./broker.js";
import type { SourceConfig } from "./config.js";
import type { Health } from "./health.js";
import { Lookup } from "./lookup.js";
import { encodePayload, type Payload, readPayload } from "./payload.js";
import { fillChannel } from "./targets.js";
import { fill, Undeliverable, type Values, valueAt } from "./template.js";

/** What a dead letter keeps of a message that is over the size limit. */
const EXCERPT_BYTES = 1024;

export interface Converted {
  readonly draft: Draft;
  readonly isDeadLetter: boolean;
}

interface Parts {
  readonly core: Core;
  readonly config: SourceConfig;
  readonly name: string;
  readonly separator: string;
  readonly health: Health;
}

/** Turns what a broker delivered into what the log will store: the message, or else its dead letter. */
export class Converter {
  readonly #parts: Parts;
  readonly #lookups: readonly Lookup[];
  readonly #maxBytes: number;
  #unnamed = 0;

  constructor(parts: Parts) {
    this.#parts = parts;
    this.#lookups = parts.config.enrich.map((step) => new Lookup(step, parts.health));
    this.#maxBytes = parts.core.config.limits.messageBytes || Number.POSITIVE_INFINITY;
  }

  /** Rejects only when `signal` aborts. If that is with `Undeliverable`, it makes a dead letter instead. */
  async convert(delivery: Delivery, signal: AbortSignal): Promise<Converted> {
    try {
      return { draft: await this.#message(delivery, signal), isDeadLetter: false };
    } catch (error) {
      const reason = signal.aborted ? signal.reason : error;
      if (signal.aborted && !(reason instanceof Undeliverable)) throw reason;
      return { draft: this.#deadLetter(delivery, messageOf(reason)), isDeadLetter: true };
    }
  }

  async #message({ topic, body, id }: Delivery, signal: AbortSignal): Promise<Draft> {
    const { core, config, name } = this.#parts;
    if (body.length > this.#maxBytes) throw tooLarge(this.#maxBytes);
    let payload = readPayload(body, config.as);
    for (const lookup of this.#lookups) {
      if (payload.is !== "json") throw new Undeliverable("Only JSON can be enriched, and the message is not JSON.");
      payload = { is: "json", text: await lookup.enrich(payload.text, this.#values(topic, payload), signal) };
    }
    const values = this.#values(topic, payload);
    return core.publisher.draft(SERVER, {
      ...encodePayload(config.as === "text" && payload.is === "json" ? { ...payload, is: "text" } : payload),
      channel: fillChannel(config.channel, values),
      event: config.event && fill(config.event, values),
      key: this.#key(id),
      source: name,
    });
  }

  #values(topic: string, payload: Payload): Values {
    return ([root, ...path]) => {
      if (root === "topic")
        return JSON.stringify(path[0] ? topic.split(this.#parts.separator)[Number(path[0])] : topic);
      if (payload.is === "json") return valueAt(payload.text, path);
      if (payload.is === "text" && path.length === 0) return JSON.stringify(payload.text);
      throw new Undeliverable(`The message is not JSON, so it has no {${[root, ...path].join(".")}}.`);
    };
  }

  #key(id: string | undefined): string | undefined {
    // An id may be longer than a key can be, or hold control characters.
    if (id !== undefined)
      return /^[ -~]{1,100}$/.test(id) ? `=${id}` : createHash("sha256").update(id).digest("base64url");
    // A commit over the network can succeed and still be reported as failed. The key makes trying it again harmless.
    const { config, cluster } = this.#parts.core;
    return config.store ? `${cluster.node.id}.${this.#unnamed++}` : undefined;
  }

  #deadLetter({ topic, body, id }: Delivery, reason: string): Draft {
    const { core, config, name } = this.#parts;
    const truncated = body.length > this.#maxBytes || undefined;
    const { data, encoding } = encodePayload(asReceived(truncated ? body.subarray(0, EXCERPT_BYTES) : body));
    const about = JSON.stringify({ source: name, topic, id, reason, bytes: body.length, truncated, encoding });
    const draft = core.publisher.draft(SERVER, {
      channel: config.deadLetter,
      data: `${about.slice(0, -1)},"data":${data}}`,
      // The limit was applied to the message. What is said about it comes on top.
      size: 0,
      key: this.#key(id),
      source: name,
    });
    // This is the only copy, so a catch-all rule without history must not apply to it.
    return { ...draft, stored: true };
  }
}

function asReceived(bytes: Buffer): Payload {
  try {
    return readPayload(bytes, "auto");
  } catch {
    return { is: "bytes", bytes };
  }
}
