import type { Attendant, Peer } from "../core/application.js";
import { TidewireError } from "../wire/errors.js";
import { checkLabel } from "../wire/names.js";
import { checkHandler, millisecondsOf, shielded, type Untyped, unawaitable } from "./calls.js";
import { type Lane, type LaneOwner, OpenLane } from "./lane.js";
import type { Handshake, RequestOptions, Socket } from "./socket.js";
import { fitTo, valuesOf } from "./spread.js";

const MAIN_LANE = "m";
export const REQUEST_TIMEOUT_MS = 10_000;
/** How many of one client's requests the application works on at once. */
const MAX_UNANSWERED = 1000;
/** How long a client's commands wait for connection handlers, which may be loops that never return. */
const SETUP_MS = 2000;

export type ConnectionHandler = (socket: Socket) => unknown;

/** What a guest needs of the server. */
export interface Host {
  report(error: unknown, socket: Socket): void;
  departed(guest: Guest): void;
}

/** A `Socket`: one peer, on the application's terms. Its maps are made on first use, since most sockets need few. */
export class Guest implements LaneOwner {
  value: unknown;
  readonly #peer: Peer;
  readonly #host: Host;
  #handshake: Handshake | undefined;
  #lanes: Map<string, OpenLane> | undefined;
  #handlers: Map<string, (...values: Untyped[]) => unknown> | undefined;
  #closeHandlers: Set<(reason: string) => unknown> | undefined;
  #ending: AbortController | undefined;
  #closedFor: string | undefined;
  #unanswered = 0;
  /** Set until the connection handlers are done or have had their time. It lists requests whose handler may yet come. */
  #early: (() => void)[] | undefined;
  #stopHoldingBack: (() => void) | undefined;

  constructor(peer: Peer, host: Host) {
    this.#peer = peer;
    this.#host = host;
  }

  get id(): string {
    return this.#peer.id;
  }

  get user(): string | undefined {
    return this.#peer.principal.user;
  }

  get info(): unknown {
    return this.#peer.principal.info;
  }

  get protocol(): string {
    return this.#peer.protocol;
  }

  get transport(): string {
    return this.#peer.transport;
  }

  get namespace(): string {
    return this.#peer.namespace ?? "/";
  }

  get handshake(): Handshake {
    const { request, address, auth = {} } = this.#peer;
    const { url = "/", headers } = request;
    this.#handshake ??= { url, query: new URLSearchParams(url.replace(/^[^?]*/, "")), headers, address, auth };
    return this.#handshake;
  }

  get closed(): boolean {
    return this.#closedFor !== undefined;
  }

  get signal(): AbortSignal {
    this.#ending ??= new AbortController();
    if (this.closed) this.#ending.abort();
    return this.#ending.signal;
  }

  lane(name: string): Lane {
    const open = this.#lanes?.get(name);
    if (open) return open;
    checkLabel("A lane's name", name);
    const lane = new OpenLane(name, this);
    this.#lanes = (this.#lanes ?? new Map()).set(name, lane);
    return lane;
  }

  send(...values: unknown[]): boolean {
    return this.lane(MAIN_LANE).send(...values);
  }

  onMessage(handler: (...values: Untyped[]) => unknown): () => void {
    return this.lane(MAIN_LANE).onMessage(handler);
  }

  handle(name: string, handler: (...values: Untyped[]) => unknown): void {
    checkLabel("A request's name", name);
    checkHandler(handler);
    this.#handlers = (this.#handlers ?? new Map()).set(name, handler);
    for (const wake of this.#early?.splice(0) ?? []) wake();
  }

  async request(name: string, data?: unknown, { timeout, signal }: RequestOptions = {}): Promise<Untyped> {
    checkLabel("A request's name", name);
    const milliseconds = millisecondsOf(timeout ?? REQUEST_TIMEOUT_MS);
    signal?.throwIfAborted();
    const waiting = new AbortController();
    const cancel = () => waiting.abort(signal?.reason);
    const late = () => new TidewireError("unavailable", `Request "${name}" timed out after ${milliseconds} ms.`);
    const timer = setTimeout(() => waiting.abort(late()), milliseconds);
    signal?.addEventListener("abort", cancel);
    this.listen();
    try {
      return await this.#peer.ask(name, fitTo(this.protocol, valuesOf(data)), waiting.signal);
    } catch (error) {
      throw waiting.signal.aborted ? waiting.signal.reason : error;
    } finally {
      clearTimeout(timer);
      signal?.removeEventListener("abort", cancel);
    }
  }

  subscribe(channel: string): Promise<void> {
    const subscribe = async () => (this.closed ? undefined : this.#peer.subscribe(channel));
    return unawaitable(subscribe(), (error) => this.report(error));
  }

  unsubscribe(channel: string): void {
    if (!this.closed) this.#peer.unsubscribe(channel);
  }

  close(): void {
    if (this.closed) return;
    this.#peer.close();
    // A protocol that is still waiting for the welcome has nobody to tell yet.
    this.#end("The server closed this connection.");
  }

  onClose(handler: (reason: string) => unknown): () => void {
    checkHandler(handler);
    this.#closeHandlers = (this.#closeHandlers ?? new Set<typeof handler>()).add(handler);
    if (this.closed) queueMicrotask(() => this.#callCloseHandlers());
    return () => this.#closeHandlers?.delete(handler);
  }

  transmit(lane: string, values: readonly unknown[]): boolean {
    return !this.closed && this.#peer.send(lane, fitTo(this.protocol, values));
  }

  listen(): void {
    this.#stopHoldingBack?.();
    this.#stopHoldingBack = undefined;
  }

  report(error: unknown): void {
    this.#host.report(error, this);
  }

  /** Runs the connection handlers. Resolves once the client's commands may follow. */
  async welcome(handlers: Iterable<ConnectionHandler>): Promise<Attendant> {
    const heard = new Promise<void>((resolve) => {
      this.#stopHoldingBack = resolve;
    });
    const busy = [...handlers].flatMap(
      (handler) =>
        shielded(
          () => handler(this),
          (error) => this.report(error),
        ) ?? [],
    );
    if (busy.length > 0) await Promise.race([this.#setUp(busy), heard]);
    this.listen();
    return {
      hasLane: (lane) => this.#lanes?.has(lane) ?? false,
      receive: (lane, values) => this.#lanes?.get(lane)?.receive(values),
      hasHandler: (name) => this.#handlers?.has(name) ?? false,
      answer: (name, values) => this.#answer(name, values),
      closed: (reason) => this.#end(reason),
    };
  }

  async #setUp(busy: readonly Promise<unknown>[]): Promise<void> {
    const early: (() => void)[] = [];
    this.#early = early;
    let timer: NodeJS.Timeout | undefined;
    const timeUp = new Promise((resolve) => {
      timer = setTimeout(resolve, SETUP_MS).unref();
    });
    await Promise.race([Promise.all(busy), timeUp]);
    clearTimeout(timer);
    this.#early = undefined;
    for (const wake of early) wake();
  }

  async #answer(name: string, values: readonly unknown[]): Promise<readonly unknown[]> {
    if (this.#unanswered >= MAX_UNANSWERED) {
      throw new TidewireError("rate_limited", `${MAX_UNANSWERED} requests are under way. Wait for their answers.`);
    }
    this.#unanswered++;
    try {
      while (this.#early && !this.#handlers?.has(name)) await new Promise<void>((wake) => this.#early?.push(wake));
      const handler = this.#handlers?.get(name);
      if (!handler) throw new TidewireError("not_found", `The server has no handler for "${name}".`);
      return fitTo(this.protocol, valuesOf(await handler(...values)));
    } catch (error) {
      if (error instanceof TidewireError) throw error;
      this.report(error);
      throw new TidewireError("unavailable", `The server's handler for "${name}" failed.`);
    } finally {
      this.#unanswered--;
    }
  }

  #end(reason: string): void {
    if (this.closed) return;
    this.#closedFor = reason;
    this.#host.departed(this);
    this.listen();
    for (const lane of this.#lanes?.values() ?? []) lane.close();
    this.#ending?.abort();
    this.#callCloseHandlers();
  }

  #callCloseHandlers(): void {
    const handlers = this.#closeHandlers ?? [];
    this.#closeHandlers = undefined;
    for (const handler of handlers)
      shielded(
        () => handler(this.#closedFor as string),
        (error) => this.report(error),
      );
  }
}
