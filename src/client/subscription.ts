import type { GapNotice, Member, Push, Subscribed } from "../wire/protocol.js";
import { Emitter } from "./emitter.js";
import { ClientError, guarded, warn } from "./errors.js";
import type { SubscribeOptions } from "./options.js";
import { type Message, toMessage } from "./payload.js";
import type { Follower, Streams } from "./streams.js";

/** With this much waiting for a slow reader, the rest is left on the server until the reader has caught up. */
const MAX_QUEUED_LENGTH = 4 * 1024 * 1024;

export type PresenceChange = Member & { channel: string };

export interface SubscriptionEvents {
  gap: GapNotice;
  join: PresenceChange;
  leave: PresenceChange;
  /** `members` or `count` has changed, or has been confirmed. */
  presence: { count: number; members: Member[] };
  /** The subscription has ended, and not by `close`. */
  error: ClientError;
}

/** A handler that returns a promise gets its next message once that has settled. */
export type Handler<Data> = (message: Message<Data>) => unknown;

interface Queued {
  readonly item: Message | GapNotice;
  readonly length: number;
  /** Where the reader stands until it has been given this. */
  readonly before: string | undefined;
}

export const gapError = ({ channel, reason }: GapNotice): ClientError =>
  new ClientError("gap", `Messages on ${channel} were missed (${reason}). Listen for "gap" to handle this.`);

export class Subscription<Data = unknown> extends Emitter<SubscriptionEvents> {
  readonly channel: string;
  /** Resolves once the server has accepted it. */
  readonly ready: Promise<void>;
  /** Who is on a channel with presence. Empty past 1,000 members, when only `count` is kept. */
  members: Member[] = [];
  count = 0;

  readonly #streams: Streams;
  readonly #follower: Follower;
  readonly #handler: Handler<Data> | undefined;
  readonly #queue: Queued[] = [];
  #queuedLength = 0;
  #handling = false;
  #listed = false;
  #ended = false;
  #error: ClientError | undefined;
  #wake: (() => void) | undefined;
  #rejectReady!: (error: ClientError) => void;

  /** @internal */
  constructor(
    streams: Streams,
    channel: string,
    handler: Handler<Data> | undefined,
    { after, last }: SubscribeOptions,
  ) {
    super();
    let resolveReady: () => void;
    this.channel = channel;
    this.ready = new Promise((resolve, reject) => {
      resolveReady = resolve;
      this.#rejectReady = reject;
    });
    this.ready.catch(() => {});
    this.#streams = streams;
    this.#handler = handler;
    this.#follower = {
      name: channel,
      cursor: after ?? undefined,
      last: after ? undefined : last,
      joined: (subscribed) => {
        this.#list(subscribed);
        resolveReady();
      },
      take: (push, line, before) => this.#take(push, line, before),
      ended: (error) => (error ? this.#end(error) : this.close()),
    };
    streams.add(this.#follower);
  }

  /** Where to resume: the reader has been given everything up to here. */
  get cursor(): string | undefined {
    return this.#queue[0]?.before ?? this.#follower.cursor;
  }

  /** Nothing is delivered after this, not even what has already arrived. */
  close(): void {
    this.#follower.cursor = this.cursor;
    this.#queue.length = 0;
    this.#end();
  }

  async *[Symbol.asyncIterator](): AsyncGenerator<Message<Data>, void> {
    try {
      while (this.#queue.length > 0 || !this.#ended) {
        const item = this.#next();
        if (!item) await this.#arrival();
        else if (item.op === "message") yield item as Message<Data>;
        else if (!this.emit("gap", item)) throw gapError(item);
      }
      if (this.#error) throw this.#error;
    } finally {
      this.close();
    }
  }

  #arrival(): Promise<void> {
    return new Promise((resolve) => {
      this.#wake = resolve;
    });
  }

  #end(error?: ClientError): void {
    if (this.#ended) return;
    this.#ended = true;
    this.#error = error;
    this.#streams.remove(this.#follower);
    this.#rejectReady(error ?? new ClientError("closed", "The subscription was closed before it was ready."));
    this.#wake?.();
    if (error && !this.emit("error", error) && this.#handler) warn(`${this.channel}: ${error.message}`);
  }

  #take(push: Push, line: string, before: string | undefined): void {
    if (push.op === "message" || push.op === "gap") {
      this.#queue.push({ item: push.op === "gap" ? push : toMessage(push, line), length: line.length, before });
      this.#queuedLength += line.length;
      this.#wake?.();
      if (this.#handler && !this.#handling) void this.#handle(this.#handler);
      if (this.#queuedLength > MAX_QUEUED_LENGTH && !this.#ended) this.#streams.pause(this.#follower);
    } else if (push.op === "presence") {
      this.#list(push);
    } else if (push.op === "join" || push.op === "leave") {
      const { op, channel: _channel, ...member } = push;
      const members = this.members.filter(({ user }) => user !== member.user);
      if (op === "join") members.push(member);
      this.#list({ members, count: members.length });
    }
  }

  /** Tells of the difference as joins and leaves, so that the events agree with the list across a reconnect too. */
  #list({ members, count }: Omit<Subscribed, "cursor">): void {
    if (count === undefined) return;
    const before = this.members;
    const comparable = this.#listed && members;
    this.#listed = Boolean(members);
    this.members = members ?? [];
    this.count = count;
    if (comparable) {
      this.#announce("leave", before, members);
      this.#announce("join", members, before);
    }
    this.emit("presence", { count, members: this.members });
  }

  #announce(op: "join" | "leave", members: Member[], except: Member[]): void {
    const skipped = new Set(except.map(({ user }) => user));
    for (const member of members) if (!skipped.has(member.user)) this.emit(op, { channel: this.channel, ...member });
  }

  #next(): Message | GapNotice | undefined {
    const queued = this.#queue.shift();
    this.#queuedLength -= queued?.length ?? 0;
    if (this.#queue.length === 0 && this.#follower.place === "full" && !this.#ended) this.#streams.add(this.#follower);
    return queued?.item;
  }

  async #handle(handler: Handler<Data>): Promise<void> {
    this.#handling = true;
    while (this.#queue.length > 0) {
      const item = this.#next() as Message<Data> | GapNotice;
      if (item.op === "message") {
        const handled = guarded(() => handler(item));
        if (handled) await handled;
      } else if (!this.emit("gap", item)) {
        warn(gapError(item).message);
      }
    }
    this.#handling = false;
  }
}
