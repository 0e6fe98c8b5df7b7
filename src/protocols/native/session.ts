import type { IncomingMessage } from "node:http";
import type { Principal } from "../../access/principal.js";
import { Connection } from "../../core/connection.js";
import type { Core } from "../../core/core.js";
import { type Ending, endings } from "../../core/endings.js";
import { gapNotice, messageJson } from "../../core/messages.js";
import type { Submission } from "../../core/publisher.js";
import type { Visit } from "../../http/router.js";
import { locate } from "../../hub/history.js";
import type { Encoder, Gap, Start } from "../../hub/sink.js";
import type { Log } from "../../log/log.js";
import type { Link } from "../../transports/link.js";
import { publicError, TidewireError } from "../../wire/errors.js";
import type { Connected, Push } from "../../wire/protocol.js";
import {
  type Fields,
  idOf,
  optionalCount,
  optionalText,
  parseCommand,
  parseUsualPublish,
  requiredText,
  salvageId,
  submissionOf,
} from "./commands.js";
import { NativePeer } from "./peer.js";
import { Receipts } from "./receipts.js";
import { Seating } from "./seating.js";

type Id = string | undefined;

const encoders = new WeakMap<Log, Encoder<string>>();

const lifeOf = ({ expires }: Principal) => expires && Math.floor(expires - Date.now());

/** Tidewire's own protocol, on any link whose frames are lines. docs/protocol.md describes it. */
export class NativeSession extends Connection {
  /** Dropped once nothing can need it: it weighs more than the rest of an idle connection. */
  #request: IncomingMessage | undefined;
  #state: "new" | "refused" | "connected" = "new";
  #receipts: Receipts | undefined;
  /** Only once it uses a channel with presence. */
  #seating: Seating | undefined;
  /** Only in a server that an application embeds. */
  #peer: NativePeer | undefined;
  #bytesAtLastBeat = 0;

  constructor(core: Core, link: Link, visit: Visit) {
    super(core, link, visit);
    this.#request = visit.request;
  }

  get protocol(): string {
    return "native";
  }

  get encoder(): Encoder<string> {
    const { log } = this.core;
    if (!encoders.has(log)) encoders.set(log, (entry, match) => messageJson(log, entry, match));
    return encoders.get(log) as Encoder<string>;
  }

  override get readsLines(): boolean {
    return true;
  }

  handle(line: string | Buffer): void | Promise<void> {
    let id: Id;
    try {
      if (typeof line !== "string")
        throw new TidewireError("bad_request", "Frames must be text. Send bytes as base64.");
      const usual = this.#state === "connected" ? parseUsualPublish(line) : undefined;
      id = usual?.id;
      if (usual) return this.#publish(id, usual);
      if (line.trim() === "") return;
      const command = parseCommand(line);
      id = idOf(command, line);
      if (command.op === "publish" && this.#state === "connected")
        return this.#publish(id, submissionOf(command, line));
      return this.#inTurn(id, () => this.#run(id, command, line));
    } catch (error) {
      return this.#inTurn(id ?? salvageId(`${line.slice(0, 128)}`), () => Promise.reject(error));
    }
  }

  /** `ok` is JSON. A command with no id gets no answer, unless it fails. */
  reply(id: Id, ok: string): void {
    if (id !== undefined) this.link.send(`{"id":${id},"ok":${ok}}`);
  }

  refuse(id: Id, error: TidewireError): void {
    this.link.send(`{${id === undefined ? "" : `"id":${id},`}"error":${JSON.stringify(error)}}`);
  }

  push(line: Push): void {
    this.link.send(JSON.stringify(line));
  }

  gap(gap: Gap): void {
    // With where it leaves the subscriber, who would otherwise hear of it again after a reconnect.
    this.link.send(JSON.stringify({ ...gapNotice(gap), cursor: this.core.log.cursorAt(gap.position) }));
  }

  denied(name: string, error: TidewireError): void {
    this.unsubscribe(name);
    this.push({ op: "unsubscribed", channel: name, error });
  }

  /** Starts or replaces a subscription. Before its first message, `confirm` gets the members of a `Subscribed` as JSON. */
  async subscribe(name: string, findStart: () => Start | Promise<Start>, confirm: (fields: string) => void) {
    const { hub, access, log } = this.core;
    access.checkRead(this, name);
    if (!this.tails.has(name)) this.checkRoom(this.tails.size);
    const seat = this.hasPresence(name) ? this.#seated().reserve(name) : undefined;
    try {
      // The join comes first, so that the list has it, and the stream starts behind its entry.
      if (seat) await seat.taken;
      const start = await findStart();
      if (!this.open) return seat?.leave("dropped");

      const tail = hub.follow(this, [name]);
      this.tails.get(name)?.close();
      this.tails.set(name, tail);
      const list = this.hasPresence(name) ? `,${this.#seated().enter(name, seat)}` : "";
      if (!list) seat?.leave("deliberate");
      confirm(`"cursor":"${log.cursorAt(start.position)}"${list}`);
      tail.rewind(start);
    } catch (error) {
      seat?.leave("deliberate");
      throw error;
    }
  }

  unsubscribe(name: string): void {
    this.tails.get(name)?.close();
    this.tails.delete(name);
    this.#seating?.exit(name, "deliberate");
  }

  override signIn(principal: Principal): void {
    super.signIn(this.#peer?.widen(principal) ?? principal);
  }

  override reauthorize(): void {
    super.reauthorize();
    for (const name of this.tails.keys()) {
      if (this.hasPresence(name)) this.#seated().review(name);
      else this.#seating?.exit(name, "deliberate");
    }
  }

  override caughtUp(names: Iterable<string>): void {
    super.caughtUp(names);
    for (const name of names) this.#seating?.showList(name);
  }

  override drained(): void {
    this.#seating?.drained();
    super.drained();
  }

  protected override release(reason: string): void {
    this.#seating?.exitAll("dropped");
    this.#peer?.closed(reason);
  }

  protected farewell(ending: Ending): void {
    const { error, reconnect, code } = ending;
    if (ending === endings.revoked || ending === endings.dismissed) this.#seating?.exitAll("deliberate");
    this.push({ op: "close", error, reconnect });
    this.link.close(code, error.code);
  }

  protected override beat(): void {
    if (this.#state === "connected" && this.link.bytesOut === this.#bytesAtLastBeat) {
      const allLive = [...this.tails.values()].every((tail) => tail.live);
      this.push({ op: "ping", cursor: allLive ? this.core.log.cursorAt(this.core.hub.position) : undefined });
      this.link.flush();
    }
    this.#bytesAtLastBeat = this.link.bytesOut;
  }

  #publish(id: Id, submission: Submission): void {
    const draft = this.core.publisher.draft(this, submission);
    this.#receipts ??= new Receipts(this.core.log, this);
    this.#receipts.submit(id, draft);
  }

  /** Publishes overlap with each other. Anything else waits for them, so that effects and replies keep their order. */
  async #inTurn(id: Id, work: () => void | Promise<void>): Promise<void> {
    const settled = this.#receipts?.settled();
    if (settled) await settled;
    try {
      if (this.open) await work();
    } catch (error) {
      if (!(error instanceof TidewireError)) this.core.logger.error({ err: error }, "A command hit a fault");
      this.refuse(id, publicError(error));
    }
  }

  #run(id: Id, command: Fields, line: string): void | Promise<void> {
    if (command.op === "connect") return this.#connect(id, command);
    if (this.#state === "new") throw new TidewireError("bad_request", 'Send {"op":"connect"} first.');
    if (this.#state === "refused")
      throw new TidewireError("unauthorized", "The connect command failed. Send it again.");
    switch (command.op) {
      case "subscribe":
        return this.#subscribe(id, command);
      case "unsubscribe":
        this.unsubscribe(requiredText(command, "channel"));
        return this.reply(id, "{}");
      case "refresh":
        return this.#refresh(id, requiredText(command, "token"));
      case "send":
      case "request":
      case "reply":
        if (this.#peer) return this.#peer.take(id, command, line);
        throw new TidewireError("not_found", "Lanes and requests need an application that embeds the server.");
      default: {
        const ops = "connect, subscribe, unsubscribe, publish, refresh, send, request or reply";
        throw new TidewireError("bad_request", `"op" must be ${ops}.`);
      }
    }
  }

  async #connect(id: Id, command: Fields): Promise<void> {
    if (this.#state === "connected")
      throw new TidewireError("bad_request", 'Already connected. Use "refresh" for a new token.');
    this.#state = "refused";
    const { access, application, config } = this.core;
    const request = this.#request as IncomingMessage;
    const [token, apiKey] = [optionalText(command, "token"), optionalText(command, "apiKey")];
    const principal = await access.authenticate({ token, apiKey, request });
    this.#state = "connected";
    if (!access.authenticator) this.#request = undefined;
    this.signIn(principal);
    const connected: Connected = {
      connection: this.id,
      heartbeat: config.heartbeat,
      user: principal.user,
      expiresIn: lifeOf(principal),
      messageBytes: config.limits.messageBytes,
      commandsPerSecond: this.rate,
    };
    this.reply(id, JSON.stringify(connected));
    if (!application || !this.open) return;
    this.#peer = new NativePeer(this.core, this, request, command.resume);
    await this.#peer.meet(application);
  }

  async #refresh(id: Id, token: string): Promise<void> {
    const principal = await this.core.access.authenticate({ token, request: this.#request });
    if (principal.user !== this.principal.user || principal.trusted !== this.principal.trusted) {
      throw new TidewireError("forbidden", "A refreshed token must be the same user's. Reconnect to change user.");
    }
    this.reply(id, JSON.stringify({ expiresIn: lifeOf(principal) }));
    this.signIn(principal);
  }

  #subscribe(id: Id, command: Fields): Promise<void> {
    const name = requiredText(command, "channel");
    const wanted = { after: optionalText(command, "after"), last: optionalCount(command, "last") };
    const findStart = () => locate(this.core.hub, this, [name], wanted);
    return this.subscribe(name, findStart, (fields) => this.reply(id, `{${fields}}`));
  }

  #seated(): Seating {
    this.#seating ??= new Seating(this.core.presence, this);
    return this.#seating;
  }
}
