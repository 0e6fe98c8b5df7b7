import type { Command, Push, Subscribed } from "../../wire/protocol.js";
import type { Link } from "../link.js";
import type { Follower, Start, Streams } from "../streams.js";

/** `Link` puts the id first in a command, and the server does in an answer. */
const ID = /^\{"id":\d+,/;

export interface Greeting {
  id?: unknown;
  resume?: Record<string, string>;
}

/** One tab's link, as the relay sees it. To the tab, this is the server. */
export class Guest {
  /** The id of its `connect` command, until that is answered. */
  greeting: unknown;

  readonly #channel: BroadcastChannel;
  readonly #streams: Streams;
  readonly #followers = new Set<Follower>();
  /** Where this tab had got to in the subscriptions that the server made on an earlier connection. */
  readonly #resume: Map<string, string>;
  #lines: string[] = [];
  #open = true;

  constructor(name: string, streams: Streams, { id, resume }: Greeting) {
    this.#channel = new BroadcastChannel(name);
    this.#streams = streams;
    this.greeting = id;
    this.#resume = new Map(Object.entries(resume ?? {}));
  }

  send(line: string | object): void {
    if (!this.#open || this.#lines.push(typeof line === "string" ? line : JSON.stringify(line)) > 1) return;
    queueMicrotask(() => this.#flush());
  }

  handle(command: Command, line: string, link: Link): void {
    const { id } = command;
    if (command.op === "subscribe") {
      const { channel: name, after: cursor, last } = command;
      this.#streams.add(this.#follower({ name, cursor, last }, id));
    } else if (command.op === "unsubscribe") {
      for (const follower of this.#followers) if (follower.name === command.channel) this.#drop(follower);
    } else {
      // As text, so that payloads keep their digits.
      link.send(line.replace(ID, "{"), (_answer, reply) => this.send(reply.replace(ID, `{"id":${id},`)));
    }
  }

  /** Joins a subscription that the server made, from where this tab left it if it had it before. */
  adopt(name: string, subscribed: Subscribed): void {
    const cursor = this.#resume.get(name);
    this.#resume.delete(name);
    this.#streams.add(this.#follower({ name, cursor, serverMade: true }), cursor ? undefined : subscribed);
  }

  /** Passes a ping's cursor on, if it holds for all of this tab's subscriptions. */
  ping(ping: Extract<Push, { op: "ping" }>): void {
    if ([...this.#followers].every(({ cursor }) => cursor === ping.cursor)) this.send(ping);
  }

  close(): void {
    if (!this.#open) return;
    this.#flush();
    this.#open = false;
    this.#channel.close();
    for (const follower of this.#followers) this.#drop(follower);
  }

  #flush(): void {
    if (this.#lines.length > 0) this.#channel.postMessage(this.#lines.splice(0).join("\n"));
  }

  #drop(follower: Follower): void {
    this.#followers.delete(follower);
    this.#streams.remove(follower);
  }

  #follower(start: Start & { serverMade?: true }, id?: unknown): Follower {
    const channel = start.name;
    let joined = false;
    const follower: Follower = {
      ...start,
      joined: (subscribed) => {
        if (joined) return;
        joined = true;
        // As on the server, a subscription replaces the one before it once it has been accepted.
        for (const earlier of this.#followers) {
          if (earlier === follower) break;
          if (earlier.name === channel) this.#drop(earlier);
        }
        this.send(start.serverMade ? { ...subscribed, op: "subscribed", channel } : { id, ok: subscribed });
      },
      take: (push, line) => push.op === "ping" || this.send(line),
      ended: (cause) => {
        const error = { code: cause?.code, message: cause?.message };
        this.#followers.delete(follower);
        this.send(joined ? { op: "unsubscribed", channel, error } : { id, error });
      },
    };
    this.#followers.add(follower);
    return follower;
  }
}
