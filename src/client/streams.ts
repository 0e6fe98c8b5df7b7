// The server keeps one stream for each name, but a client may subscribe to a name several times, from different
// points. Each newcomer asks the server where it starts. The stream then goes back to whoever is furthest behind,
// and the others skip what they have seen.
import type { Push, Subscribed } from "../wire/protocol.js";
import { type ClientError, fromServer } from "./errors.js";
import type { Link } from "./link.js";

/** One reader of a stream. */
export interface Follower {
  readonly name: string;
  /** It has been given everything up to here. Until it first joins, this is where it asked to start. */
  cursor?: string | undefined;
  last?: number | undefined;
  /**
   * Where it stands on the present link; undefined until the server has acknowledged it.
   * "behind" waits for the stream to come back for it, and "full" for its own reader.
   */
  place?: "level" | "ahead" | "behind" | "full" | undefined;
  /** The server made this subscription, and makes it again after a reconnect. */
  readonly serverMade?: boolean;
  joined(subscribed: Subscribed): void;
  /** `before` is where it stood until now. */
  take(push: Push, line: string, before: string | undefined): void;
  /** With no error, the client was closed. */
  ended(error?: ClientError): void;
}

export type Start = Pick<Follower, "name" | "cursor" | "last">;

interface Stream {
  readonly followers: Set<Follower>;
  /** Subscribe commands that the server has yet to answer. */
  asking: number;
  hasPresence?: boolean;
}

/** The only look inside a cursor, made only between two that the server has just accepted: see log/timeline.ts. */
export const positionOf = (cursor: string | undefined): number => Number.parseInt(`${cursor}`.slice(14), 10);

/** A subscription that the server made, and has not made again on this link, is kept only for its cursor. */
const isWanted = ({ followers }: Stream) => [...followers].some(({ serverMade, place }) => !serverMade || place);

export class Streams {
  readonly #streams = new Map<string, Stream>();
  #link: Link | undefined;

  followers(name?: string): Follower[] {
    const streams = name === undefined ? [...this.#streams.values()] : [this.#streams.get(name)];
    return streams.flatMap((stream) => [...(stream?.followers ?? [])]);
  }

  /** Call with each new link, and with none when it is gone. */
  use(link: Link | undefined): void {
    this.#link = link;
    for (const [name, stream] of this.#streams) {
      stream.asking = 0;
      const byStart = new Map<string, Follower[]>();
      for (const follower of stream.followers) {
        if (follower.place === "full") continue;
        follower.place = undefined;
        const start = `${follower.cursor} ${follower.last}`;
        if (!follower.serverMade) byStart.set(start, [...(byStart.get(start) ?? []), follower]);
      }
      for (const group of byStart.values()) this.#ask(stream, group);
      // Readers that are full want no messages yet, but must not lose their place among the members.
      if (!stream.asking && stream.hasPresence && isWanted(stream)) this.#ask(stream, [], { name });
    }
  }

  /** Also brings back one that was full. */
  add(follower: Follower, subscribed?: Subscribed): void {
    const stream = this.#streams.get(follower.name) ?? { followers: new Set(), asking: 0 };
    this.#streams.set(follower.name, stream);
    stream.followers.add(follower);
    follower.place = undefined;
    if (subscribed) this.#restart(stream, [follower], subscribed);
    else this.#ask(stream, [follower]);
  }

  remove(follower: Follower): void {
    const { name } = follower;
    const stream = this.#streams.get(name);
    if (!stream?.followers.delete(follower) || isWanted(stream)) return;
    if (stream.followers.size === 0) this.#streams.delete(name);
    this.#link?.send({ op: "unsubscribe", channel: name });
  }

  /** Gives a follower nothing more until it is added again. What it misses stays in the server's log. */
  pause(follower: Follower): void {
    const { name } = follower;
    follower.place = "full";
    // Where there is presence, to unsubscribe would be to leave.
    if (this.#streams.get(name)?.hasPresence || this.followers(name).some(({ place }) => place !== "full")) return;
    this.#link?.send({ op: "unsubscribe", channel: name });
  }

  /** Where the subscriptions that the server made stand, for it to resume them from. */
  serverMadeCursors(): { resume?: Record<string, string | undefined> } {
    const made = this.followers().filter(({ serverMade }) => serverMade);
    return made.length > 0 ? { resume: Object.fromEntries(made.map(({ name, cursor }) => [name, cursor])) } : {};
  }

  /** Follows a subscription that the server has made, in place of the one it made on an earlier link. */
  adopt(subscribed: Subscribed & { channel: string }, take: Follower["take"]): void {
    const name = subscribed.channel;
    const earlier = this.followers(name).find(({ serverMade }) => serverMade);
    const follower = earlier ?? { name, serverMade: true, take, joined() {}, ended() {} };
    this.add(Object.assign(follower, { cursor: subscribed.cursor }), subscribed);
  }

  route(push: Push, line: string): void {
    if (push.op === "ping") {
      if (push.cursor) for (const follower of this.followers()) offer(follower, push, line);
    } else if ("channel" in push) {
      const name = ("match" in push && push.match) || push.channel;
      for (const follower of this.#streams.get(name)?.followers ?? []) {
        if (push.op !== "unsubscribed") offer(follower, push, line);
        else if (follower.place) this.end(follower, fromServer(push.error));
      }
    }
  }

  end(follower: Follower, error: ClientError | undefined): void {
    this.remove(follower);
    follower.ended(error);
  }

  /** Subscribes on behalf of followers that all start at the same point. */
  #ask(stream: Stream, group: Follower[], { name, cursor, last }: Start = group[0] as Follower): void {
    const link = this.#link;
    stream.asking++;
    link?.send<Subscribed>({ op: "subscribe", channel: name, after: cursor, last }, ({ ok, error }) => {
      stream.asking--;
      const waiting = group.filter((follower) => stream.followers.has(follower));
      if (ok) return this.#restart(stream, waiting, ok);
      if (error.code === "unavailable") return link.drop();
      for (const follower of waiting) this.end(follower, fromServer(error));
      this.#fetchStragglers(stream);
    });
  }

  /** The stream now runs from `subscribed.cursor`, which is where `group` asked to be. */
  #restart(stream: Stream, group: Follower[], subscribed: Subscribed): void {
    const start = positionOf(subscribed.cursor);
    stream.hasPresence = subscribed.count !== undefined;
    for (const follower of stream.followers) {
      if (group.includes(follower)) {
        // A cursor that the server could not honour is kept until the gap notice comes, in case it never does.
        if (!follower.cursor || follower.cursor === "start") follower.cursor = subscribed.cursor;
        follower.last = undefined;
        follower.place = "level";
      } else if (follower.place && follower.place !== "full") {
        follower.place = positionOf(follower.cursor) < start ? "behind" : "ahead";
      }
      if (follower.place) follower.joined(subscribed);
    }
    this.#fetchStragglers(stream);
  }

  #fetchStragglers(stream: Stream): void {
    const behind = [...stream.followers].filter(({ place }) => place === "behind");
    behind.sort((a, b) => positionOf(a.cursor) - positionOf(b.cursor));
    if (stream.asking === 0 && behind.length > 0) this.#ask(stream, behind.slice(0, 1));
  }
}

function offer(follower: Follower, push: Push, line: string): void {
  const { cursor } = push as { cursor?: string };
  const { place, cursor: before } = follower;
  // Before its acknowledgement, whatever comes is from an older stream, and says nothing of where it stands.
  if (!place || (place === "full" && push.op === "message")) return;
  if (cursor && place !== "level") {
    if (place !== "ahead" || positionOf(cursor) <= positionOf(before)) return;
    follower.place = "level";
  }
  follower.cursor = cursor ?? before;
  follower.take(push, line, before);
}
