import type { IncomingMessage } from "node:http";
import type { Principal } from "../../access/principal.js";
import type { Application, Attendant, Peer } from "../../core/application.js";
import type { Core } from "../../core/core.js";
import { endings } from "../../core/endings.js";
import { tooLarge } from "../../core/publisher.js";
import { fromPayload, toPayload } from "../../core/values.js";
import { locate } from "../../hub/history.js";
import { type ErrorCode, publicError, statusOf, TidewireError } from "../../wire/errors.js";
import { isObject } from "../../wire/json.js";
import { checkChannelOrPattern, checkLabel, fitsInBytes } from "../../wire/names.js";
import { dataOf, type Fields } from "./commands.js";
import { Lists } from "./lists.js";
import type { NativeSession } from "./session.js";

const gone = () => new TidewireError("unavailable", "The connection closed before the client answered.");

/** A native connection as the application sees it: lanes, requests, and subscriptions made for it. */
export class NativePeer implements Peer {
  readonly request: IncomingMessage;
  readonly #core: Core;
  readonly #session: NativeSession;
  /** Where the client had got to in each subscription that the application made on its last connection. */
  readonly #resume: Record<string, unknown> | undefined;
  #attendant: Attendant | undefined;
  #closedFor: string | undefined;
  /** What the credential alone allows, and the names that the application has opened on top of that. */
  #credential: Principal;
  #vouched: Set<string> | undefined;
  /** Subscribing takes time, and an unsubscribe must not overtake it. */
  #changes: Promise<unknown> | undefined;
  #asked = 0;
  #awaited: Map<unknown, (outcome: Promise<unknown>) => void> | undefined;

  constructor(core: Core, session: NativeSession, request: IncomingMessage, resume: unknown) {
    this.#core = core;
    this.#session = session;
    this.#credential = session.principal;
    this.#resume = isObject(resume) ? resume : undefined;
    this.request = request;
  }

  get id(): string {
    return this.#session.id;
  }

  get protocol(): string {
    return this.#session.protocol;
  }

  get transport(): string {
    return this.#session.link.transport;
  }

  get principal(): Principal {
    return this.#session.principal;
  }

  get address(): string {
    return this.#session.address;
  }

  async meet(application: Application): Promise<void> {
    this.#attendant = await application.welcome(this);
    if (this.#closedFor !== undefined) this.#attendant.closed(this.#closedFor);
  }

  closed(reason: string): void {
    this.#closedFor = reason;
    for (const settle of this.#awaited?.values() ?? []) settle(Promise.reject(gone()));
    this.#attendant?.closed(reason);
  }

  /** Takes a new credential, and returns it with the application's grants added. */
  widen(credential: Principal): Principal {
    this.#credential = credential;
    return this.#vouched ? { ...credential, subscribe: [...credential.subscribe, ...this.#vouched] } : credential;
  }

  /** A `send`, `request` or `reply` command. None of them holds up the next. */
  take(id: string | undefined, command: Fields, line: string): void {
    if (command.op === "request") {
      this.#takeRequest(id, command, line);
      return;
    }
    if (command.op === "send") this.#takeMessage(command, line);
    else this.#takeReply(command, line);
    this.#session.reply(id, "{}");
  }

  send(lane: string, [value]: readonly unknown[]): boolean {
    const session = this.#session;
    if (!session.open || session.link.overflowing) return false;
    session.push({ op: "send", lane, ...toPayload(value) });
    return true;
  }

  async ask(name: string, [value]: readonly unknown[], signal: AbortSignal): Promise<unknown> {
    const session = this.#session;
    if (!session.open) throw gone();
    if (session.link.overflowing) throw new TidewireError("unavailable", "The client is not reading what it is sent.");
    const request = ++this.#asked;
    session.push({ op: "request", request, name, ...toPayload(value) });

    const awaited = this.#awaited ?? new Map();
    this.#awaited = awaited;
    return new Promise((resolve) => {
      const abort = () => settle(Promise.reject(signal.reason));
      const settle = (outcome: Promise<unknown>) => {
        awaited.delete(request);
        signal.removeEventListener("abort", abort);
        resolve(outcome);
      };
      awaited.set(request, settle);
      signal.addEventListener("abort", abort);
    });
  }

  subscribe(name: string): Promise<void> {
    checkChannelOrPattern(name);
    const { hub, log, presence } = this.#core;
    const session = this.#session;
    // From the moment of the call, so that a publish right behind it is not missed.
    const { position } = hub;
    const after = this.#resume?.[name];
    delete this.#resume?.[name];
    const findStart = () => (typeof after === "string" ? locate(hub, session, [name], { after }) : { position });
    const confirm = (fields: string) =>
      session.link.send(`{"op":"subscribed","channel":${JSON.stringify(name)},${fields}}`);

    return this.#inOrder(async () => {
      const tail = session.tails.get(name);
      if (tail && this.#vouched?.has(name)) return;
      this.#vouch(name, true);
      if (tail && typeof after !== "string") {
        // The client has subscribed by itself. That stream serves both, and to replace it could skip what it still owes.
        const list = session.hasPresence(name) ? `,${Lists.of(presence).fields(name)}` : "";
        return confirm(`"cursor":"${log.cursorAt(tail.position)}"${list}`);
      }
      await session.subscribe(name, findStart, confirm).catch((error) => {
        this.#vouch(name, false);
        throw error;
      });
    });
  }

  unsubscribe(name: string): void {
    void this.#inOrder(() => {
      const error = new TidewireError("forbidden", "The server ended this subscription.");
      if (this.#session.tails.has(name)) this.#session.denied(name, error);
      this.#vouch(name, false);
      // The client may have used the grant for narrower subscriptions of its own.
      this.#session.reauthorize();
    });
  }

  close(): void {
    this.#session.end(endings.dismissed);
  }

  #inOrder(change: () => void | Promise<void>): Promise<void> {
    const done = Promise.resolve(this.#changes).then(() => (this.#session.open ? change() : undefined));
    this.#changes = done.catch(() => {});
    return done;
  }

  #vouch(name: string, vouched: boolean): void {
    if (vouched) this.#vouched = (this.#vouched ?? new Set<string>()).add(name);
    else this.#vouched?.delete(name);
    this.#session.principal = this.widen(this.#credential);
  }

  #takeMessage(command: Fields, line: string): void {
    const { lane } = command;
    checkLabel("A lane's name", lane);
    const value = this.#valueOf(command, line);
    if (!this.#attendant?.hasLane(lane)) throw new TidewireError("not_found", `The server has no lane "${lane}".`);
    this.#attendant.receive(lane, [value]);
  }

  #takeRequest(id: string | undefined, command: Fields, line: string): void {
    const { name } = command;
    checkLabel("A request's name", name);
    const session = this.#session;
    const answer = this.#attendant?.answer(name, [this.#valueOf(command, line)]);
    answer
      ?.then(([value]) => JSON.stringify(toPayload(value)))
      .then(
        (ok) => session.open && session.reply(id, ok),
        (error) => {
          if (!(error instanceof TidewireError)) this.#core.logger.error({ err: error, name }, "An answer is not JSON");
          if (session.open) session.refuse(id, publicError(error));
        },
      );
  }

  /** One that nobody waits for has come after its timeout, which is no fault of the client's. */
  #takeReply(command: Fields, line: string): void {
    const outcome = async () => {
      if (command.error === undefined || command.error === null) return this.#valueOf(command, line);
      throw clientError(command.error);
    };
    this.#awaited?.get(command.request)?.(outcome());
  }

  #valueOf(command: Fields, line: string): unknown {
    const value = fromPayload(command);
    const limit = this.#core.config.limits.messageBytes;
    if (limit === 0 || value === undefined || fitsInBytes(line, limit)) return value;
    if (value instanceof Uint8Array ? value.length <= limit : fitsInBytes(dataOf(line), limit)) return value;
    throw tooLarge(limit);
  }
}

function clientError(error: unknown): TidewireError {
  const { code, message } = isObject(error) ? error : { code: undefined, message: error };
  const known = typeof code === "string" && typeof statusOf(code as ErrorCode) === "number";
  const text = typeof message === "string" ? message : "The client's handler failed.";
  return new TidewireError(known ? (code as ErrorCode) : "unavailable", text);
}
