// PubNub's subscribe is a long-poll whose cursor is a timetoken. It keeps nothing between requests.
import { holdPoll } from "../../core/held-poll.js";
import type { Polled } from "../../hub/poll.js";
import type { Start } from "../../hub/sink.js";
import { stampAt, timeOf } from "../../log/entries.js";
import { isPattern, matches } from "../../wire/names.js";
import { MAX_MESSAGES } from "../../wire/protocol.js";
import type { Attendance } from "./attendance.js";
import { type Call, channelBehind, isPresenceName, notServed, objectIn, readableNames } from "./call.js";
import { messageEnvelope, REGION } from "./envelopes.js";
import { isSame, memberOf } from "./members.js";
import { type Happening, type PresenceFeed, presenceEnvelope } from "./presence-feed.js";
import { later, liveEdge, parseTimetoken } from "./timetokens.js";

/** A poll is held for one heartbeat, which proxies already allow for, within what PubNub's clients expect. */
const SHORTEST_HOLD_MS = 20_000;
const LONGEST_HOLD_MS = 280_000;

/**
 * Clients send a heartbeat beside their handshake, so their own join may be older than their first timetoken.
 * The handshake names this region, which comes back with the first poll only, and that poll looks further back.
 */
const FIRST_POLL_REGION = 2;
const OWN_JOIN_MS = 2000;

interface Item {
  readonly stamp: bigint;
  readonly json: string;
}

const reply = (timetoken: bigint, region: number, items: readonly Item[] = []) =>
  `{"t":{"t":"${timetoken}","r":${region}},"m":[${items.map(({ json }) => json).join(",")}]}`;

/** The presence events that one request asks for, and may see. */
class Watch {
  readonly #call: Call;
  readonly #feed: PresenceFeed;
  readonly #names: ReadonlySet<string>;
  readonly #patterns: readonly string[];

  constructor(call: Call, feed: PresenceFeed, names: readonly string[]) {
    this.#call = call;
    this.#feed = feed;
    this.#names = new Set(names.filter(isPresenceName).map(channelBehind));
    this.#patterns = [...this.#names].filter(isPattern);
  }

  get any(): boolean {
    return this.#names.size > 0;
  }

  /** Those after a timetoken, up to a position of the log. */
  between(timetoken: bigint, position: number): Item[] {
    if (!this.any) return [];
    return [...this.#ownJoins(timetoken), ...this.#feed.after(timetoken)].flatMap((happening) => {
      const name = happening.position <= position ? this.#nameFor(happening.channel) : undefined;
      return name === undefined
        ? []
        : { stamp: happening.stamp, json: presenceEnvelope(happening, name, this.#call.principal) };
    });
  }

  onNext(wake: () => void): () => void {
    return this.#feed.listen([...this.#names], (channel) => {
      // After the batch that is being handed out, so that the rest of it joins this reply.
      if (this.#nameFor(channel) !== undefined) queueMicrotask(wake);
    });
  }

  #nameFor(channel: string): string | undefined {
    const { core, principal } = this.#call;
    const name = this.#names.has(channel) ? channel : this.#patterns.find((pattern) => matches(pattern, channel));
    return name !== undefined && core.access.policy.mayRead(principal, channel) ? name : undefined;
  }

  #ownJoins(timetoken: bigint): Happening[] {
    const { principal, query, uuid } = this.#call;
    if (uuid === undefined || query.get("tr") !== String(FIRST_POLL_REGION)) return [];
    const self = memberOf(principal, uuid);
    const own = this.#feed
      .after(stampAt(timeOf(timetoken) - OWN_JOIN_MS))
      .filter((each) => each.stamp <= timetoken && each.type !== "update" && isSame(each, self));
    const lastOnEach = new Map(own.map((each) => [each.channel, each]));
    return [...lastOnEach.values()].filter(({ type }) => type === "join");
  }
}

async function startAfter({ core }: Call, timetoken: bigint): Promise<Start & { stamp: bigint }> {
  const { hub, log } = core;
  // It may come from a node that is ahead of this one.
  if (timetoken > log.head.stamp) await log.store.sync();
  if (timetoken < log.head.stamp)
    return { position: Math.min(await log.store.seek(timetoken), hub.position), stamp: timetoken };
  // One from the future would hide whatever comes until then.
  const edge = liveEdge(core);
  return { position: hub.position, stamp: timetoken < edge ? timetoken : edge };
}

async function poll(call: Call, names: readonly string[], timetoken: bigint, watch: Watch): Promise<string> {
  const { core, visit, response } = call;
  const start = await startAfter(call, timetoken);
  const head = core.log.head.stamp;
  const hold = Math.min(Math.max(core.config.heartbeat, SHORTEST_HOLD_MS), LONGEST_HOLD_MS);
  const wait = response.closed || watch.between(start.stamp, core.hub.position).length > 0 ? 0 : hold;

  const woken = new AbortController();
  const stopWatching = wait > 0 ? watch.onNext(() => woken.abort()) : undefined;
  let polled: Polled;
  try {
    const options = { names: names.filter((name) => !isPresenceName(name)), start, limit: MAX_MESSAGES, wait };
    polled = await holdPoll(core, call, options, { visit, response, signal: woken.signal });
  } finally {
    stopWatching?.();
  }

  // A wildcard may match a real channel whose name clients would take for presence.
  const messages = polled.messages
    .filter(({ entry }) => !isPresenceName(entry.channel))
    .map((heard) => ({ stamp: heard.entry.stamp, json: messageEnvelope(heard, call.principal) }));
  const items = [...messages, ...watch.between(start.stamp, polled.next.position)].sort((a, b) =>
    Number(a.stamp - b.stamp),
  );
  const page = items.slice(0, MAX_MESSAGES);
  const passedOver =
    page.length < items.length ? [] : [polled.more ? 0n : head, polled.messages.at(-1)?.entry.stamp ?? 0n];
  return reply([page.at(-1)?.stamp ?? 0n, ...passedOver].reduce(later, start.stamp), REGION, page);
}

export async function subscribe(call: Call, attendance: Attendance, feed: PresenceFeed): Promise<string> {
  const { core, query, uuid } = call;
  if (query.get("filter-expr")) throw notServed("filter expressions. Filter in the listener, or use more channels");
  const names = readableNames(call);
  const timetoken = parseTimetoken("tt", query.get("tt"));
  const watch = new Watch(call, feed, names);
  await attendance.see(call, { uuid, names, states: objectIn(call, "state") });
  if (timetoken !== undefined) return poll(call, names, timetoken, watch);
  await core.log.store.sync();
  return reply(liveEdge(core), watch.any ? FIRST_POLL_REGION : REGION);
}
