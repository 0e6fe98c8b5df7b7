import type { IncomingMessage } from "node:http";
import { ANONYMOUS, type Principal } from "../../access/principal.js";
import type { Attendant, Peer } from "../../core/application.js";
import { Connection } from "../../core/connection.js";
import type { Core } from "../../core/core.js";
import { type Ending, endings } from "../../core/endings.js";
import { tooLarge } from "../../core/publisher.js";
import { type Leaving, Seats } from "../../core/seats.js";
import type { Visit } from "../../http/router.js";
import type { Delivery, Encoder, Gap } from "../../hub/sink.js";
import type { Link } from "../../transports/link.js";
import type { Frame } from "../../transports/run.js";
import { TidewireError } from "../../wire/errors.js";
import { checkChannelOrPattern } from "../../wire/names.js";
import { badRequest } from "../requests.js";
import { Command, dataFrame, isSupported, messageFrame, parseData, textOf } from "./frames.js";

/** Glue channels with a meaning of their own. `m` is the one that `socket.send` uses. */
const CONTROL_CHANNELS = new Set(["token", "subscribe", "error", "m"]);

const unsupported: Ending = {
  ...endings.dismissed,
  error: badRequest("This server speaks to Glue clients from 1.0.0 to 1.9.1."),
};

/** A Glue client, on either transport. Each subscription is a tail of its own, on the Glue channel of its name. */
export class GlueSession extends Connection implements Peer {
  readonly request: IncomingMessage;
  readonly #seats: Seats;
  /** Its principal is this, with a grant for each name that the application has subscribed it to. */
  #credential = ANONYMOUS;
  readonly #vouched = new Set<string>();
  #greeted = false;
  /** Why its credential was refused. Until it sends a good one, so is all else: it must not go on as anonymous. */
  #refusal: TidewireError | undefined;
  #attendant: Attendant | undefined;
  #silentBeats = 0;
  #leaving: Leaving = "dropped";

  constructor(core: Core, link: Link, visit: Visit) {
    super(core, link, visit);
    this.request = visit.request;
    this.#seats = new Seats(core.presence, this);
  }

  get protocol(): string {
    return "glue";
  }

  get transport(): string {
    return this.link.transport;
  }

  get encoder(): Encoder<string> {
    return messageFrame;
  }

  override received(frame: string | Buffer): void {
    this.#silentBeats = 0;
    super.received(frame);
  }

  handle(input: string | Buffer): void | Promise<void> {
    this.#silentBeats = 0;
    const frame = input.toString();
    const command = frame.slice(0, 2);
    if (command === Command.init && !this.#greeted) return this.#greet(frame.slice(2));
    if (command === Command.data) return this.#receive(frame.slice(2));
    if (command === Command.ping) return this.link.send(Command.pong);
    if (command === Command.close) return this.#clientClosed();
    if (command !== Command.pong) this.link.send(Command.invalid);
  }

  override deliver(delivery: Delivery<Frame>): void {
    // The application may have opened a lane of this name since, and what arrives on a lane is its word alone.
    if (!this.#attendant?.hasLane(delivery.match ?? delivery.entry.channel)) super.deliver(delivery);
  }

  override reauthorize(): void {
    super.reauthorize();
    for (const name of this.tails.keys()) this.#seats.review(name, this.principal);
  }

  /** Only a slow reader meets one, since Glue has no cursors. */
  gap({ channel }: Gap): void {
    this.#report({ code: "gap", message: "Some messages expired before this client could read them." }, channel);
  }

  denied(name: string, error: TidewireError): void {
    this.unsubscribe(name);
    this.#report(error, name);
  }

  send(lane: string, [value]: readonly unknown[]): boolean {
    if (!this.open || this.link.overflowing) return false;
    this.link.send(dataFrame(lane, textOf(value)));
    return true;
  }

  ask(): Promise<unknown> {
    return Promise.reject(badRequest("Glue clients cannot answer requests. Use a lane."));
  }

  subscribe(name: string): void | Promise<void> {
    if (!this.open) return;
    this.#checkName(name);
    this.#vouched.add(name);
    this.#adopt(this.#credential);
    return this.#follow(name);
  }

  unsubscribe(name: string): void {
    this.tails.get(name)?.close();
    this.tails.delete(name);
    this.#seats.leave(name);
    if (this.#vouched.delete(name)) this.#adopt(this.#credential);
  }

  close(): void {
    this.end(endings.dismissed);
  }

  protected farewell(ending: Ending): void {
    if (ending !== endings.restart && ending !== endings.dismissed && this.#greeted) this.#report(ending.error);
    if (!ending.reconnect) {
      this.#leaving = "deliberate";
      this.link.send(Command.dontReconnect);
    }
    this.link.close(ending.code, ending.error.code);
  }

  protected override beat(): void {
    // Our ping is behind whatever the client has yet to read. Until then, the link judges whether it is alive.
    if (!this.#greeted || this.link.backlog > 0) return;
    if (this.#silentBeats++ >= 2) this.abort("The client stopped answering pings.");
    else this.link.send(Command.ping);
  }

  protected override release(reason: string): void {
    this.#seats.leaveAll(this.#leaving);
    this.#attendant?.closed(reason);
  }

  async #greet(payload: string): Promise<void> {
    if (!isSupported(payload)) return this.end(unsupported);
    this.#greeted = true;
    this.link.send(Command.init + JSON.stringify({ socketID: this.id }));
    // The application's `authenticate` may know it by a cookie.
    await this.#authenticate(undefined);
  }

  #receive(payload: string): void | Promise<void> {
    if (!this.#greeted) throw badRequest("The handshake must come first.");
    let name: string | undefined;
    try {
      const { channel, data } = parseData(payload);
      name = channel === "subscribe" ? data : channel;
      const isLane = this.#attendant?.hasLane(channel);
      if (channel === "token" && !isLane) return this.#authenticate(data);
      if (this.#refusal) throw this.#refusal;
      if (isLane) return this.#pass(channel, data);
      this.#checkName(name);
      if (channel !== "subscribe") return this.#publish(channel, data);
      return this.#follow(name)?.catch((error) => this.#refuse(error, name));
    } catch (error) {
      this.#refuse(error, name);
    }
  }

  async #authenticate(token: string | undefined): Promise<void> {
    const { access, application } = this.core;
    const known = this.principal.user !== undefined || this.principal.trusted;
    let principal: Principal;
    try {
      principal = await access.authenticate({ token, request: this.request });
      if (known && (principal.user !== this.principal.user || principal.trusted !== this.principal.trusted)) {
        throw new TidewireError("forbidden", "A new token must be the same user's. Reconnect to change user.");
      }
    } catch (error) {
      if (!known && error instanceof TidewireError) this.#refusal = error;
      return this.#refuse(error, "token");
    }
    if (!this.open) return;
    const first = this.signedInAfter === undefined;
    this.#refusal = undefined;
    this.#adopt(principal);
    // Ajax requests can overtake each other, so a client needs something to wait for before it subscribes.
    if (token !== undefined) this.link.send(dataFrame("token", JSON.stringify({ user: principal.user })));
    if (!first || !application) return;
    const attendant = await application.welcome(this);
    if (this.open) this.#attendant = attendant;
    else attendant.closed("The connection closed while it was being welcomed.");
  }

  #adopt(credential: Principal): void {
    this.#credential = credential;
    const subscribe = [...credential.subscribe, ...this.#vouched];
    this.signIn(this.#vouched.size === 0 ? credential : { ...credential, subscribe });
  }

  #checkName(name: string): void {
    checkChannelOrPattern(name);
    if (CONTROL_CHANNELS.has(name) || this.#attendant?.hasLane(name)) {
      throw badRequest(`To a Glue client, "${name}" is not a channel. Use another name.`);
    }
  }

  #follow(name: string): Promise<void> | undefined {
    if (this.tails.has(name)) return undefined;
    this.checkRoom(this.tails.size);
    this.tails.set(name, this.core.hub.follow(this, [name]));
    return this.#seats.take(name, this.principal)?.catch((error) => {
      this.unsubscribe(name);
      throw error;
    });
  }

  #publish(channel: string, text: string): void {
    const { publisher, log } = this.core;
    const draft = publisher.draft(this, { channel, data: JSON.stringify(text), size: Buffer.byteLength(text) });
    log.submit({ drafts: [draft] }, (outcome) => outcome instanceof TidewireError && this.fault(outcome));
  }

  #pass(lane: string, text: string): void {
    const { messageBytes } = this.core.config.limits;
    if (messageBytes > 0 && Buffer.byteLength(text) > messageBytes) throw tooLarge(messageBytes);
    this.#attendant?.receive(lane, [text]);
  }

  /** A refusal is reported, and the connection stays. A fault is thrown on, and ends it. */
  #refuse(error: unknown, channel: string | undefined): void {
    if (!(error instanceof TidewireError) || error.code === "unavailable") throw error;
    this.#report(error, channel?.slice(0, 255));
  }

  #report(error: { code: string; message: string }, channel?: string): void {
    this.link.send(dataFrame("error", JSON.stringify({ error, channel })));
  }

  #clientClosed(): void {
    this.#leaving = "deliberate";
    this.closed("The client closed the connection.");
    this.link.close();
  }
}
