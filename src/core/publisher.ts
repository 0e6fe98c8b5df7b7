import type { Access } from "../access/access.js";
import type { Caller } from "../access/principal.js";
import { detach } from "../log/entries.js";
import type { Log } from "../log/log.js";
import type { Content, Draft, Placement } from "../log/store.js";
import type { Trace } from "../observe/trace.js";
import { publicError, TidewireError } from "../wire/errors.js";
import { checkChannel, checkLabel, fitsInBytes } from "../wire/names.js";
import type { Receipt } from "../wire/protocol.js";

const MAX_KEY_BYTES = 128;
const BASE64 = /^"[A-Za-z0-9+/]*={0,2}"$/;

/** A message as a client sent it. Only `data` is known to be well formed. */
export interface Submission {
  readonly channel: unknown;
  /** Valid JSON on one line, no deeper than the limit. */
  readonly data: string;
  readonly event?: unknown;
  readonly key?: unknown;
  readonly encoding?: unknown;
  readonly meta?: Content["meta"];
  /** Passes the message on without storing it, whatever the channel's rule says. */
  readonly transient?: boolean;
  /** What counts toward the size limit, when that is not `data` itself: text is measured before it is quoted. */
  readonly size?: number;
  /** Names a source, whose keys are its own. */
  readonly source?: string;
}

/** The one way in for messages: it checks them, asks the rules, and hands them to the log. */
export class Publisher {
  /** Messages that this node has accepted. */
  accepted = 0;
  readonly #log: Log;
  readonly #access: Access;
  readonly #trace: Trace;
  readonly #maxBytes: number;

  constructor(log: Log, access: Access, trace: Trace, maxBytes: number) {
    this.#log = log;
    this.#access = access;
    this.#trace = trace;
    this.#maxBytes = maxBytes;
  }

  /** Throws unless the caller may publish this. Give the draft to `log.submit` in the same turn, to keep order. */
  draft(caller: Caller, submission: Submission): Draft {
    let draft: Draft;
    try {
      draft = this.#check(caller, submission);
    } catch (thrown) {
      const channel = typeof submission.channel === "string" ? submission.channel.slice(0, 255) : undefined;
      throw this.#access.refuse(caller, "publish", channel, publicError(thrown));
    }
    this.accepted++;
    this.#trace.emit?.({
      type: "publish",
      connection: caller.id,
      user: draft.user,
      channel: draft.channel,
      detail: draft.event,
    });
    return draft;
  }

  /** Throws unless the caller may publish to `channel`. For refusing early: `draft` asks again. */
  checkAllowed(caller: Caller, channel: string): void {
    checkChannel(channel);
    const access = this.#access;
    if (access.policy.decide(caller.principal, "publish", channel).allowed) return;
    throw access.refuse(caller, "publish", channel, access.denial(caller.principal, "publish", channel));
  }

  /** All or none. Calls keep their order, whether or not the earlier ones were awaited. */
  async publish(caller: Caller, submissions: readonly Submission[]): Promise<Receipt[]> {
    const drafts = submissions.map((submission) => this.draft(caller, submission));
    const placements = await this.#log.append({ drafts });
    return drafts.map(({ channel }, index) => this.receipt(channel, placements[index] as Placement));
  }

  receipt(channel: string, { position, offset, duplicate }: Placement): Receipt {
    if (offset === 0) return { channel };
    const receipt = { channel, offset, cursor: this.#log.cursorAt(position) };
    return duplicate ? { ...receipt, duplicate } : receipt;
  }

  #check({ principal }: Caller, submission: Submission): Draft {
    const { channel, data, event, key, encoding, meta, transient } = submission;
    const { policy } = this.#access;
    checkChannel(channel);
    if (!policy.decide(principal, "publish", channel).allowed) throw this.#access.denial(principal, "publish", channel);
    if (event !== undefined) checkLabel("An event name", event);
    if (key !== undefined) checkLabel("An idempotency key", key, MAX_KEY_BYTES);
    if (encoding !== undefined && (encoding !== "base64" || !BASE64.test(data) || data.length % 4 !== 2)) {
      throw new TidewireError("bad_request", 'For bytes, "encoding" must be "base64", and "data" a base64 string.');
    }
    if (this.#maxBytes > 0 && !fits(submission, this.#maxBytes)) throw tooLarge(this.#maxBytes);

    const stored = !transient && policy.ruleFor(channel)?.history !== false;
    const scopedKey = stored && key !== undefined ? `${publisherOf(principal, submission)}\u001f${key}` : undefined;
    const draft = { channel, data, event, user: principal.user, encoding, meta, stored, key: scopedKey } as const;
    // What is not stored stays in memory for a while, for pollers.
    return stored ? draft : { ...draft, channel: detach(channel), data: detach(data), event: event && detach(event) };
  }
}

export function tooLarge(maxBytes: number): TidewireError {
  return new TidewireError(
    "too_large",
    `A message can hold ${maxBytes} bytes. Send less, or raise limits.messageBytes.`,
  );
}

function fits({ data, encoding, size }: Submission, maxBytes: number): boolean {
  if (size !== undefined) return size <= maxBytes;
  return encoding ? Buffer.byteLength(data.slice(1, -1), "base64") <= maxBytes : fitsInBytes(data, maxBytes);
}

function publisherOf({ user, trusted }: Caller["principal"], { source }: Submission): string {
  if (source !== undefined) return `s${source}`;
  if (user !== undefined) return `u${user}`;
  return trusted ? "k" : "";
}
