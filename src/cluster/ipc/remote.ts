// A worker's store and bus, which are both the primary.
import type { Append, Feed, Head, Outcome, Retention, Store } from "../../log/store.js";
import type { Bus } from "../bus.js";
import type { Line } from "./line.js";
import { type GuestApi, type HostApi, type Relayed, unpackEntries, unpackOutcome } from "./wire.js";

export class RemoteStore implements Store {
  healthy = false;
  readonly sync = this.#relayed("sync");
  readonly read = this.#relayed("read");
  readonly seek = this.#relayed("seek");
  readonly lastOffset = this.#relayed("lastOffset");
  readonly channels = this.#relayed("channels");
  readonly query = this.#relayed("query");
  readonly migrate = this.#relayed("migrate");
  readonly setRetention = this.#relayed("setRetention");
  readonly sizeInBytes = this.#relayed("sizeInBytes");

  readonly #line: Line<HostApi>;

  constructor(line: Line<HostApi>) {
    this.#line = line;
  }

  open(feed: Feed, retention: readonly Retention[]): Promise<Head> {
    this.#line.serve<Omit<GuestApi, "heard">>({
      epochs: (epochs) => feed.epochs(epochs),
      entries: (packed) => feed.entries(unpackEntries(packed)),
      jumped: (head) => feed.jumped(head),
      health: (healthy) => {
        this.healthy = healthy;
      },
    });
    return this.#line.call("open", retention);
  }

  async commit(appends: readonly Append[]): Promise<Outcome[]> {
    return (await this.#line.call("commit", appends)).map(unpackOutcome);
  }

  close(): Promise<void> {
    return this.#line.call("close");
  }

  #relayed<Name extends keyof Relayed>(method: Name): Relayed[Name] {
    return ((...parameters: unknown[]) => this.#line.call("relay", method, parameters)) as Relayed[Name];
  }
}

export class RemoteBus implements Bus {
  readonly #line: Line<HostApi>;
  readonly #listeners = new Map<string, ((message: string) => void)[]>();

  constructor(line: Line<HostApi>) {
    this.#line = line;
    line.serve<Pick<GuestApi, "heard">>({
      heard: (topic, message) => {
        for (const listener of this.#listeners.get(topic) ?? []) listener(message);
      },
    });
  }

  publish(topic: string, message: string): void {
    this.#line.tell("publish", [topic, message]);
  }

  subscribe(topic: string, listener: (message: string) => void): Promise<void> {
    this.#listeners.set(topic, [...(this.#listeners.get(topic) ?? []), listener]);
    return this.#line.call("subscribe", topic);
  }

  async close(): Promise<void> {
    this.#listeners.clear();
  }
}
