import type { Command, Push } from "../../wire/protocol.js";
import { Connection } from "../connection.js";
import type { ClientError } from "../errors.js";
import type { ClientOptions } from "../options.js";
import { Streams } from "../streams.js";
import { browserTransports } from "../transports/browser.js";
import { type Greeting, Guest } from "./guest.js";
import { linkName, type Notice } from "./transport.js";

/** How long a new owner waits after the first tab for the others, so that they are there for what the server says first. */
const GATHER_MS = 50;

/** A request of the server's, which goes from tab to tab until one has a handler for it. */
interface Errand {
  readonly line: string;
  readonly untried: Guest[];
  at?: Guest | undefined;
}

/** Owns a group's one connection, until `signal` aborts, and serves the group's tabs from it. */
export class Relay {
  readonly #group: string;
  readonly #channel: BroadcastChannel;
  readonly #streams = new Streams();
  readonly #guests = new Map<string, Guest>();
  readonly #errands = new Map<number, Errand>();
  #connection: Connection | undefined;
  readonly #connect: () => void;
  #gathering: ReturnType<typeof setTimeout> | undefined;

  constructor(
    group: string,
    url: string,
    options: ClientOptions,
    signal: AbortSignal,
    report: (error: ClientError, fatal: boolean) => void,
  ) {
    this.#group = group;
    this.#channel = new BroadcastChannel(group);
    this.#channel.onmessage = ({ data: { link, lines } }: MessageEvent<Notice>) => {
      if (link && lines) for (const line of lines.split("\n")) this.#receive(link, JSON.parse(line), line);
    };
    this.#dismissGuests();

    this.#connect = () => {
      try {
        this.#connection = new Connection(url, options, browserTransports, {
          greeting: () => ({}),
          changed: () => this.#changed(),
          pushed: (push, line) => this.#pushed(push, line),
          failed: (error) => report(error, this.#connection?.state === "closed"),
        });
      } catch (error) {
        report(error as ClientError, true);
      }
    };
    signal.addEventListener("abort", () => {
      clearTimeout(this.#gathering);
      this.#connection?.close();
      this.#channel.close();
    });
  }

  get #welcomed(): Guest[] {
    return [...this.#guests.values()].filter(({ greeting }) => greeting === undefined);
  }

  #changed(): void {
    const link = this.#connection?.link;
    if (!link) {
      this.#streams.use(undefined);
      this.#dismissGuests();
      return;
    }
    this.#streams.use(link);
    for (const guest of this.#guests.values()) this.#welcome(guest);
  }

  /** The tabs hold the cursors and the unanswered publishes, so they start again, and the relay keeps nothing. */
  #dismissGuests(): void {
    for (const guest of this.#guests.values()) guest.close();
    for (const follower of this.#streams.followers()) this.#streams.remove(follower);
    this.#guests.clear();
    this.#errands.clear();
    this.#channel.postMessage({ redial: true } satisfies Notice);
  }

  #welcome(guest: Guest): void {
    // Between tabs no link dies silently, and the token is the relay's business.
    guest.send({ id: guest.greeting, ok: { ...this.#connection?.welcome, heartbeat: 0, expiresIn: undefined } });
    guest.greeting = undefined;
    const made = this.#streams.followers().filter(({ serverMade }) => serverMade);
    for (const [name, cursor] of new Map(made.map(({ name, cursor }) => [name, cursor]))) {
      guest.adopt(name, { cursor: cursor as string });
    }
  }

  #receive(id: string, command: Command, line: string): void {
    const link = this.#connection?.link;
    const guest = this.#guests.get(id);
    if (command.op === "connect") this.#admit(id, command);
    else if (!guest || !link) return;
    else if (command.op !== "reply") guest.handle(command, line, link);
    else if (command.error?.code === "not_found") this.#pass(command.request);
    else if (this.#errands.delete(command.request)) link.send(line);
  }

  #admit(id: string, greeting: Greeting): void {
    const name = linkName(this.#group, id);
    const guest = new Guest(name, this.#streams, greeting);
    this.#guests.set(id, guest);
    this.#gathering ??= setTimeout(this.#connect, GATHER_MS);
    if (this.#connection?.link) this.#welcome(guest);
    // Granted once the tab lets go of it, which a tab that crashes does too.
    void navigator.locks.request(name, () => {
      this.#guests.delete(id);
      guest.close();
      for (const [request, { at }] of this.#errands)
        if (at === guest) this.#fail(request, "unavailable", "The tab closed.");
    });
  }

  #pushed(push: Push, line: string): void {
    if (push.op === "request") {
      this.#errands.set(push.request, { line, untried: this.#welcomed });
      this.#pass(push.request);
      return;
    }
    if (push.op === "subscribed") this.#streams.adopt(push, () => {});
    else this.#streams.route(push, line);
    if ("channel" in push && push.op !== "subscribed") return;
    for (const guest of this.#welcomed) {
      if (push.op === "subscribed") guest.adopt(push.channel, push);
      else if (push.op === "ping") guest.ping(push);
      else guest.send(line);
    }
  }

  #pass(request: number): void {
    const errand = this.#errands.get(request);
    if (!errand) return;
    errand.at = errand.untried.shift();
    if (errand.at) errand.at.send(errand.line);
    else this.#fail(request, "not_found", "No tab has a handler for this request.");
  }

  #fail(request: number, code: string, message: string): void {
    this.#errands.delete(request);
    this.#connection?.link?.send({ op: "reply", request, error: { code, message } });
  }
}
