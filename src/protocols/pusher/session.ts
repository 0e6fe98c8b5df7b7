import { randomInt } from "node:crypto";
import { ANONYMOUS, type Principal } from "../../access/principal.js";
import { Connection } from "../../core/connection.js";
import { type Ending, endings } from "../../core/endings.js";
import type { Leaving } from "../../core/seats.js";
import type { Visit } from "../../http/router.js";
import type { Delivery, Encoder, Gap } from "../../hub/sink.js";
import type { Link } from "../../transports/link.js";
import type { Frame } from "../../transports/run.js";
import { publicError, TidewireError } from "../../wire/errors.js";
import { rawMember } from "../../wire/json.js";
import { badRequest } from "../requests.js";
import type { App } from "./app.js";
import { isClientEvent, isEncrypted, needsSignature } from "./channels.js";
import { identify, type SignedInUser } from "./credentials.js";
import { encodeEvent, originOf, toSubmission } from "./events.js";
import { type Command, codes, errorFrame, frame, objectIn, parseCommand } from "./frames.js";
import { Subscriptions } from "./subscriptions.js";

const SOCKET_ID_PART = 2 ** 31;

function channelIn(data: { channel?: unknown }): string {
  if (typeof data.channel !== "string") throw badRequest('"channel" must name a channel.');
  return data.channel;
}

/** One client of Pusher's WebSocket protocol. */
export class PusherSession extends Connection {
  /** Signatures are bound to it, so it must never come round again, on this node or another. */
  readonly socketId = `${randomInt(SOCKET_ID_PART)}.${randomInt(SOCKET_ID_PART)}`;
  readonly subscriptions: Subscriptions;
  /** Why the application's `authenticate` refused it. Until it signs in, only signatures open channels to it. */
  readonly refusal: TidewireError | undefined;
  readonly #app: App;
  #goOffline: ((how: Leaving) => void) | undefined;
  /** The second in which it last sent a client event, and how many it sent in it. */
  #secondBegan = 0;
  #clientEvents = 0;

  constructor(app: App, link: Link, visit: Visit, visitor: Principal | TidewireError) {
    super(app.core, link, visit);
    this.#app = app;
    this.subscriptions = new Subscriptions(app, this);
    const activityTimeout = Math.ceil(app.core.config.heartbeat / 1000);
    link.send(frame("pusher:connection_established", { socket_id: this.socketId, activity_timeout: activityTimeout }));
    if (visitor instanceof TidewireError) this.refusal = visitor;
    this.signIn(visitor instanceof TidewireError ? ANONYMOUS : visitor);
  }

  get protocol(): string {
    return "pusher";
  }

  get encoder(): Encoder<Frame> {
    return encodeEvent;
  }

  handle(text: string | Buffer): void | Promise<void> {
    try {
      return this.#run(parseCommand(text), text as string);
    } catch (thrown) {
      this.#complain(thrown);
    }
  }

  override deliver(delivery: Delivery<Frame>): void {
    if (originOf(delivery.entry)?.socketId !== this.socketId) super.deliver(delivery);
  }

  override reauthorize(): void {
    super.reauthorize();
    this.subscriptions.reviewSeats();
  }

  /** Sends news that the log cannot replay. A client that has no room for it starts afresh. */
  notify(text: string, share?: object): void {
    if (this.link.overflowing) this.abort("The client stopped reading.");
    else this.link.send(text, share);
  }

  gap({ channel }: Gap): void {
    this.link.send(errorFrame(`This connection fell behind, and events of "${channel}" expired before it read them.`));
  }

  denied(name: string, error: TidewireError): void {
    this.subscriptions.refuse(name, error);
  }

  protected farewell({ error, reconnect }: Ending): void {
    if (!reconnect) this.#depart("deliberate");
    const code = reconnect ? codes.reconnectShortly : codes.unauthorized;
    this.link.send(errorFrame(error.message, code));
    this.link.close(code, error.code);
  }

  protected override release(): void {
    this.#depart("dropped");
  }

  #depart(how: Leaving): void {
    this.subscriptions.removeAll(how);
    this.#goOffline?.(how);
    this.#goOffline = undefined;
  }

  #run(command: Command, text: string): void | Promise<void> {
    switch (command.event) {
      case "pusher:ping":
        return this.link.send(frame("pusher:pong", {}));
      case "pusher:pong":
        return;
      case "pusher:subscribe": {
        const data = objectIn('"data"', command.data);
        return this.subscriptions.add(channelIn(data), data);
      }
      case "pusher:unsubscribe":
        return this.subscriptions.cancel(channelIn(objectIn('"data"', command.data)));
      case "pusher:signin":
        return this.#signInUser(objectIn('"data"', command.data));
      default:
        return this.#relay(command, text);
    }
  }

  #signInUser(data: Record<string, unknown>): void | Promise<void> {
    let identity: SignedInUser;
    try {
      identity = identify(this.#app.config, this, data);
      this.core.access.vet({ ...ANONYMOUS, user: identity.user });
    } catch (thrown) {
      const error = this.core.access.refuse(this, "authenticate", undefined, publicError(thrown));
      return this.end({ ...endings.dismissed, error });
    }
    const { user, info, watchlist } = identity;
    this.link.send(frame("pusher:signin_success", { user_data: data.user_data }));
    this.signIn({ ...this.principal, user, info });
    this.#goOffline?.("dropped");
    this.#goOffline = this.#app.watchlists.enter(this, user, watchlist);
    return this.subscriptions.signedIn();
  }

  #relay(command: Command, text: string): void {
    const { event, data } = command;
    if (!isClientEvent(event)) throw badRequest('The name of a client\'s event must start with "client-".');
    const channel = channelIn(command);
    const user = this.#senderOn(channel);
    if (!this.#withinRate()) {
      const limit = this.#app.config.clientEventsPerSecond;
      this.link.send(
        errorFrame(`A connection can send ${limit} client events a second. Slow down.`, codes.clientEventRate),
      );
      return;
    }
    // The signature that opened the channel is also the right to send client events on it.
    const caller = { id: this.id, principal: { ...ANONYMOUS, user, publish: [channel] } };
    const payload = typeof data === "string" ? data : (rawMember(text, "data") ?? "null");
    const submission = toSubmission(channel, event, payload, { socketId: this.socketId, client: true });
    this.core.log.submit({ drafts: [this.core.publisher.draft(caller, submission)] }, (outcome) => {
      if (outcome instanceof TidewireError) this.#complain(outcome);
    });
  }

  /** The user that its events on `channel` are from, if one is known. Throws if it may send none there. */
  #senderOn(channel: string): string | undefined {
    const subscription = this.subscriptions.get(channel);
    const { clientEvents } = this.#app.config;
    if (clientEvents && subscription && needsSignature(channel) && !isEncrypted(channel)) {
      return subscription.member?.user ?? this.principal.user;
    }
    const message = clientEvents
      ? "Client events need a private or presence channel that is subscribed to, and not encrypted."
      : "Client events are turned off. Set protocols.pusher.clientEvents to allow them.";
    throw this.core.access.refuse(this, "publish", channel.slice(0, 255), new TidewireError("forbidden", message));
  }

  #withinRate(): boolean {
    const limit = this.#app.config.clientEventsPerSecond;
    const age = Date.now() - this.openedAt;
    if (this.#clientEvents === 0 || age - this.#secondBegan >= 1000) {
      this.#secondBegan = age;
      this.#clientEvents = 0;
    }
    return limit === 0 || ++this.#clientEvents <= limit;
  }

  /** A client's mistake costs it nothing but the command. */
  #complain(thrown: unknown): void {
    if (thrown instanceof TidewireError && thrown.code !== "unavailable") this.link.send(errorFrame(thrown.message));
    else this.fault(thrown);
  }
}
