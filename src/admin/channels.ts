import { z } from "zod";
import type { Core } from "../core/core.js";
import { checkChannel, isPattern, isReserved } from "../wire/names.js";
import { adminRoute, mentions, pageLimit, question, searchText, sum } from "./common.js";
import { describeRuleFor } from "./explain.js";
import { type ChannelDetail, type ChannelInfo, channelDetailShape, channelShape } from "./shapes.js";

/** A search reads the store's names a page at a time, and after this many pages hands back where it got to. */
const SCAN = { names: 1000, pages: 20 };
const LISTED_MEMBERS = 100;
/** Sorts after every name that starts with `@`. */
const PAST_RESERVED = "@\u{10FFFF}";

const listQuery = z.object({
  prefix: searchText.default("").describe("The server's own channels are listed only under a prefix with their `@`."),
  search: searchText.default("").describe("Part of a name, in any case."),
  after: searchText.default("").describe('The "next" of an earlier page.'),
  limit: pageLimit,
});

type ListQuery = z.infer<typeof listQuery>;

/** By code point, as the store sorts. JavaScript's own order puts emoji before the end of the basic plane. */
function byName(a: string, b: string): number {
  let at = 0;
  while (at < a.length && a[at] === b[at]) at++;
  return (a.codePointAt(at) ?? -1) - (b.codePointAt(at) ?? -1);
}

function selector({ prefix, search, after }: ListQuery): (name: string) => boolean {
  const wanted = search.toLowerCase();
  return (name) =>
    name.startsWith(prefix) &&
    isReserved(name) === isReserved(prefix) &&
    mentions(wanted, name) &&
    byName(name, after) > 0;
}

/** The last offsets of the first channels that the query selects. `reached` is set if the search stopped short. */
async function scanStore({ log }: Core, query: ListQuery): Promise<{ offsets: Map<string, number>; reached?: string }> {
  const selects = selector(query);
  const size = query.search ? SCAN.names : query.limit + 1;
  const offsets = new Map<string, number>();
  let { after } = query;
  for (let pages = 0; pages < SCAN.pages; pages++) {
    const page = await log.store.channels(query.prefix, after, size);
    for (const { channel, lastOffset } of page) if (selects(channel)) offsets.set(channel, lastOffset);
    const last = page[size - 1]?.channel;
    if (last === undefined || offsets.size > query.limit) return { offsets };
    after = isReserved(last) && !isReserved(query.prefix) ? PAST_RESERVED : last;
  }
  return { offsets, reached: after };
}

export function serveChannels(core: Core): void {
  const { api, hub, presence, log, access } = core;

  const subscribed = question(core, "channels", (query: ListQuery) => {
    const selects = selector(query);
    const counts = [...hub.subscriberCounts()].filter(([name]) => selects(name));
    return counts.sort(([a], [b]) => byName(a, b)).slice(0, query.limit + 1);
  });
  const audience = question(core, "audience", (channel: string) => {
    const counts = { byName: 0, byPattern: 0 };
    for (const { match, members } of hub.audiences.of(channel)) {
      for (const tail of members) if (tail.hears(channel)) counts[match === undefined ? "byName" : "byPattern"]++;
    }
    return counts;
  });

  const describe = (name: string, subscribers: number, lastOffset: number): ChannelInfo => ({
    name,
    subscribers,
    members: presence.count(name),
    lastOffset,
    rule: isPattern(name) ? undefined : describeRuleFor(access.policy, name),
  });

  api.route(
    {
      ...adminRoute,
      method: "GET",
      path: "/v1/admin/channels",
      summary: "List, by name, the channels that have messages or subscribers",
      description: 'A page of a search may be short, or empty, and still have a "next".',
      query: listQuery,
      reply: z.object({ channels: z.array(channelShape), next: z.string().optional() }),
    },
    async ({ query }) => {
      const [{ offsets, reached }, answers] = await Promise.all([scanStore(core, query), subscribed.askAll(query)]);
      const counts = new Map<string, number>();
      for (const [name, count] of answers.flatMap(({ answer }) => answer))
        counts.set(name, (counts.get(name) ?? 0) + count);
      const names = [...new Set([...offsets.keys(), ...counts.keys()])]
        .filter((name) => reached === undefined || byName(name, reached) <= 0)
        .sort(byName);
      const page = names.slice(0, query.limit);
      return {
        channels: page.map((name) => describe(name, counts.get(name) ?? 0, offsets.get(name) ?? 0)),
        next: names.length > page.length ? page.at(-1) : reached,
      };
    },
  );

  api.route(
    {
      ...adminRoute,
      method: "GET",
      path: "/v1/admin/channels/{channel}",
      summary: "Describe one channel: its rule, subscribers and members",
      params: z.object({ channel: z.string() }),
      reply: channelDetailShape,
    },
    async ({ params: { channel } }): Promise<ChannelDetail> => {
      checkChannel(channel);
      const [lastOffset, answers] = await Promise.all([log.store.lastOffset(channel), audience.askAll(channel)]);
      const members: ChannelDetail["presence"] = [];
      for (const { user, info } of presence.members(channel))
        if (members.push({ user, info }) === LISTED_MEMBERS) break;
      const subscribers = sum(answers, ({ answer }) => answer.byName);
      const patternSubscribers = sum(answers, ({ answer }) => answer.byPattern);
      return { ...describe(channel, subscribers, lastOffset), patternSubscribers, presence: members };
    },
  );
}
