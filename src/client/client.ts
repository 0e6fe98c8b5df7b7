import { messageOf } from "../wire/errors.js";
import { type GapNotice, KEY_LIFETIME_MS, type Payload, type Push, type Receipt } from "../wire/protocol.js";
import { Connection } from "./connection.js";
import { Emitter } from "./emitter.js";
import { ClientError, warn } from "./errors.js";
import type {
  ClientOptions,
  DataOf,
  PublishOptions,
  SendOptions,
  State,
  SubscribeOptions,
  TransportName,
} from "./options.js";
import { Outbox } from "./outbox.js";
import { decode, encode, type Message, toMessage } from "./payload.js";
import { Streams } from "./streams.js";
import { gapError, type Handler, Subscription } from "./subscription.js";
import type { Transports } from "./transports/transport.js";

/** Half of a key's life, which leaves the other half for a last retry that is still on its way. */
const LONGEST_PUBLISH_MS = KEY_LIFETIME_MS / 2;

export interface ClientEvents {
  state: State;
  /** From subscriptions that the server made for this client. */
  message: Message;
  gap: GapNotice;
  /** Something went wrong. The client carries on, unless its state is "closed". */
  error: ClientError;
}

/** A direct line to the application that embeds the server. Nothing on it is stored. */
export interface Lane<Data = unknown> {
  /** Resolves once the server has it. If it rejects, the client's "error" event fires too, so it need not be awaited. */
  send(data: Data, options?: SendOptions): Promise<void>;
  /** Returns a function that removes the handler. */
  onMessage(handler: (data: Data) => unknown): () => void;
}

export const randomId = (): string => crypto.getRandomValues(new Uint32Array(4)).join("-");

/** The server's root, with no final slash. In a page, `url` may be relative. */
export function serverUrl(url: string | URL): string {
  try {
    const { origin, pathname } = new URL(`${url}`.replace(/^ws(s?:)/, "http$1"), globalThis.location?.href);
    if (origin.startsWith("http")) return origin + pathname.replace(/\/+$/, "");
  } catch {}
  throw new ClientError("bad_request", 'The URL must be like "http://127.0.0.1:7400".');
}

/** A connection that keeps itself open. `Channels` maps names and patterns to the types of their payloads. */
export class Client<Channels = Record<never, never>> extends Emitter<ClientEvents> {
  /** The server's root, with no final slash. */
  readonly url: string;
  /** @internal */
  readonly connection: Connection;

  readonly #streams = new Streams();
  readonly #lanes = new Emitter<Record<string, unknown>>();
  readonly #handlers = new Map<string, (data: never) => unknown>();
  readonly #keyPrefix = randomId();
  readonly #outbox: Outbox;
  #published = 0;

  /** @internal */
  constructor(url: string | URL, options: ClientOptions, transports: Transports) {
    super();
    this.url = serverUrl(url);
    this.connection = new Connection(this.url, options, transports, {
      greeting: () => this.#streams.serverMadeCursors(),
      changed: () => this.#changed(),
      pushed: (push, line) => this.#pushed(push, line),
      failed: (error) => this.emit("error", error) || this.state !== "closed" || warn(error.message),
    });
    this.#outbox = new Outbox(this.connection, options.bufferSize);
  }

  get state(): State {
    return this.connection.state;
  }

  /** Like `id` and `user`, this is of the latest connection, and undefined before the first. */
  get transport(): TransportName | undefined {
    return this.connection.welcome?.transport;
  }

  /** The server's name for the connection. Each reconnect gets a new one. */
  get id(): string | undefined {
    return this.connection.welcome?.connection;
  }

  get user(): string | undefined {
    return this.connection.welcome?.user;
  }

  /** Why it is not connected, if something went wrong. */
  get error(): ClientError | undefined {
    return this.connection.error;
  }

  /** Follows a channel or a pattern. With no handler, read it with `for await`. */
  subscribe<Name extends string>(channel: Name, options?: SubscribeOptions): Subscription<DataOf<Channels, Name>>;
  subscribe<Name extends string>(
    channel: Name,
    handler: Handler<DataOf<Channels, Name>> | undefined,
    options?: SubscribeOptions,
  ): Subscription<DataOf<Channels, Name>>;
  subscribe(channel: string, second?: Handler<never> | SubscribeOptions, third?: SubscribeOptions): unknown {
    const [handler, options] = typeof second === "function" ? [second, third] : [undefined, second ?? third];
    const subscription = new Subscription(this.#streams, channel, handler, options ?? {});
    // Later, so that the caller can listen for the error.
    if (this.state === "closed") queueMicrotask(() => this.#endSubscriptions());
    return subscription;
  }

  /** Resolves once the message is stored. It is retried across reconnects, and stored once, in its order. */
  publish(channel: string, json: string, options: PublishOptions & { raw: true }): Promise<Receipt>;
  publish<Name extends string>(channel: Name, data: DataOf<Channels, Name>, options?: PublishOptions): Promise<Receipt>;
  async publish(channel: string, data: unknown, options: PublishOptions = {}): Promise<Receipt> {
    const { event, raw, key = `${this.#keyPrefix}-${this.#published++}`, timeout = LONGEST_PUBLISH_MS } = options;
    const line = encode({ op: "publish", channel, event, key }, data, raw);
    return this.#outbox.post("publish", line, Math.min(timeout, LONGEST_PUBLISH_MS));
  }

  lane<Data = unknown>(lane: string): Lane<Data> {
    const post = async (data: Data, options?: SendOptions) => {
      await this.#outbox.post("send", encode({ op: "send", lane }, data), options?.timeout);
    };
    return {
      send: (data, options) => {
        const sent = post(data, options);
        sent.catch((error) => this.emit("error", error) || this.state === "closed" || warn(error.message));
        return sent;
      },
      onMessage: (handler) => this.#lanes.on(lane, handler as (data: unknown) => unknown),
    };
  }

  /** Asks the application that embeds the server. A request is never sent twice. */
  async request<Result = unknown>(name: string, data?: unknown, options?: SendOptions): Promise<Result> {
    const line = encodeOptional({ op: "request", name }, data);
    return decode(await this.#outbox.post<Payload>("request", line, options?.timeout)) as Result;
  }

  /** Answers the application's requests of this name. Returns a function that stops doing so. */
  handle<Data = unknown>(name: string, handler: (data: Data) => unknown): () => void {
    this.#handlers.set(name, handler);
    return () => void (this.#handlers.get(name) === handler && this.#handlers.delete(name));
  }

  /** Connects again now, with a fresh token, and without waiting out a delay. */
  reconnect(): void {
    this.connection.reconnect();
  }

  /** Ends every subscription, and rejects every call that is still waiting. */
  close(): void {
    this.connection.close();
  }

  #changed(): void {
    const { state, link } = this.connection;
    // Subscriptions go first, so that a client hears what it published while offline.
    this.#streams.use(link);
    this.#outbox.review();
    if (state === "closed") this.#endSubscriptions();
    this.emit("state", state);
  }

  #endSubscriptions(): void {
    for (const follower of this.#streams.followers()) this.#streams.end(follower, this.error);
  }

  #pushed(push: Push, line: string): void {
    if (push.op === "send") this.#lanes.emit(push.lane, decode(push));
    else if (push.op === "request") void this.#answer(push);
    else if (push.op === "subscribed") this.#streams.adopt(push, this.#takeServerMade.bind(this));
    else this.#streams.route(push, line);
  }

  #takeServerMade(push: Push, line: string): void {
    if (push.op === "message") this.emit("message", toMessage(push, line));
    else if (push.op === "gap" && !this.emit("gap", push)) warn(gapError(push).message);
  }

  async #answer(push: Extract<Push, { op: "request" }>): Promise<void> {
    // The answer belongs to this link: on a later one, its number would mean another request.
    const { link } = this.connection;
    const reply = { op: "reply", request: push.request };
    const handler = this.#handlers.get(push.name);
    try {
      if (!handler) throw new Error(`The client has no handler for "${push.name}".`);
      link?.send(encodeOptional(reply, await handler(decode(push) as never)));
    } catch (thrown) {
      link?.send({ ...reply, error: { code: handler ? "bad_request" : "not_found", message: messageOf(thrown) } });
    }
  }
}

const encodeOptional = (command: object, data: unknown) =>
  data === undefined ? JSON.stringify(command) : encode(command, data);
