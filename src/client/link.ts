import type { ErrorBody } from "../wire/errors.js";
import type { Push } from "../wire/protocol.js";
import { ClientError, unreachable } from "./errors.js";
import type { Transport } from "./transports/transport.js";

/** Commands of one turn are joined into frames of about this size. */
const FRAME_LENGTH = 256 * 1024;
/** Silence is counted in ticks rather than read off the clock, so timers that fire late never condemn a sound link. */
const TICKS_PER_HEARTBEAT = 2;
const SILENT_TICKS = 5;
const SHORTEST_TICK_MS = 100;

export type Answer<Ok> = { ok: Ok; error?: undefined } | { ok?: undefined; error: ErrorBody };

export type OnAnswer<Ok> = (answer: Answer<Ok>, line: string) => void;

export interface LinkListener {
  pushed(push: Push, line: string): void;
  /** Called once, unless `close` came first. */
  dropped(error: ClientError): void;
}

/** One try at a connection. It matches answers to commands and notices silence. Once it has ended, it says nothing. */
export class Link {
  readonly #ending = new AbortController();
  readonly #awaited = new Map<unknown, OnAnswer<never>>();
  readonly #listener: LinkListener;
  readonly #write: (lines: string) => void;
  #frame = "";
  #lastId = 0;
  #silentTicks = 0;
  #timer: ReturnType<typeof setInterval> | undefined;

  constructor(transport: Transport, url: string, headers: Record<string, string> | undefined, listener: LinkListener) {
    this.#listener = listener;
    this.#write = transport({
      url,
      headers,
      signal: this.#ending.signal,
      received: (lines) => this.#receive(lines),
      dropped: (cause) => this.drop(cause instanceof ClientError ? cause : unreachable(cause)),
    });
  }

  get open(): boolean {
    return !this.#ending.signal.aborted;
  }

  /** `onAnswer` is called in order with pushes, and never if the link ends first. */
  send<Ok>(command: string | object, onAnswer?: OnAnswer<Ok>): void {
    let line = typeof command === "string" ? command : JSON.stringify(command);
    if (onAnswer) {
      this.#awaited.set(++this.#lastId, onAnswer);
      // First, where the server finds it even in a line that it refuses to parse.
      line = `{"id":${this.#lastId},${line.slice(1)}`;
    }
    if (this.#frame.length + line.length > FRAME_LENGTH) this.#flush();
    if (!this.#frame) queueMicrotask(() => this.#flush());
    this.#frame += this.#frame ? `\n${line}` : line;
  }

  /** From now on, drops the link if it is silent for a few heartbeats. 0 means never. */
  expect(heartbeat: number): void {
    clearInterval(this.#timer);
    if (!heartbeat) return;
    const tick = () => this.#silentTicks++ >= SILENT_TICKS && this.drop();
    this.#timer = setInterval(tick, Math.max(heartbeat / TICKS_PER_HEARTBEAT, SHORTEST_TICK_MS));
  }

  /** Drops the link unless `expect` is called within this time. */
  limit(timeout: number): void {
    this.#timer = setInterval(() => this.drop(), timeout);
  }

  drop(error = unreachable()): void {
    if (!this.open) return;
    this.close();
    this.#listener.dropped(error);
  }

  close(): void {
    this.#flush();
    clearInterval(this.#timer);
    this.#ending.abort();
  }

  #flush(): void {
    if (this.#frame && this.open) this.#write(this.#frame);
    this.#frame = "";
  }

  #receive(lines: string): void {
    this.#silentTicks = 0;
    try {
      for (const line of lines.split("\n")) if (line && this.open) this.#dispatch(JSON.parse(line), line);
    } catch (cause) {
      this.drop(new ClientError("unavailable", "What answered is not a Tidewire server. Check the URL.", cause));
    }
  }

  #dispatch(parsed: Push | (Answer<never> & { op?: undefined; id: unknown }), line: string): void {
    if (parsed.op) {
      this.#listener.pushed(parsed, line);
    } else {
      this.#awaited.get(parsed.id)?.(parsed, line);
      this.#awaited.delete(parsed.id);
    }
  }
}
