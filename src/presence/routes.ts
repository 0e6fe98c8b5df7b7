import { z } from "zod";
import type { Feature } from "../core/core.js";
import type { Presentee } from "../core/presence.js";
import { channelParams, wholeNumber } from "../rest/schemas.js";
import { checkChannel } from "../wire/names.js";

const PAGE_SIZE = 1000;

const route = {
  method: "GET",
  path: "/v1/channels/{channel}/presence",
  tag: "Channels",
  summary: "List a channel's members",
  description: "In order of `user`. Needs the right to subscribe. While `more` is true, pass `cursor` as `after`.",
  auth: "caller",
  params: channelParams,
  query: z.object({
    after: z.base64url("Pass the cursor of the page before.").optional(),
    limit: wholeNumber.pipe(z.number().min(1)).optional().describe(`${PAGE_SIZE} by default, and at most.`),
  }),
  reply: z.object({
    count: z.int().describe("Of the whole channel."),
    members: z.array(z.object({ user: z.string(), info: z.unknown().optional(), claimed: z.literal(true).optional() })),
    more: z.boolean(),
    cursor: z.string().optional(),
  }),
} as const;

/** A claimed id may be spelt like a real one, and a page may end between the two. */
const rank = ({ user, claimed }: Presentee) => (claimed ? `${user}\t` : user);

export const start: Feature = ({ api, access, log, presence }) => {
  api.route(route, async (call) => {
    const { channel } = call.params;
    checkChannel(channel);
    access.checkRead(call, channel);
    // So that a join which one node has confirmed is in every node's list. Without the store, the last known will do.
    if (log.store.healthy) await log.store.sync().catch(() => {});

    const after = Buffer.from(call.query.after ?? "", "base64url").toString();
    const rest = [...presence.members(channel)].filter((member) => rank(member) > after);
    const limit = Math.min(call.query.limit ?? PAGE_SIZE, PAGE_SIZE);
    const members = rest.sort((a, b) => (rank(a) < rank(b) ? -1 : 1)).slice(0, limit);
    const more = rest.length > members.length;
    const cursor = more ? Buffer.from(rank(members.at(-1) as Presentee)).toString("base64url") : undefined;
    return { count: presence.count(channel), members, more, cursor };
  });
  return undefined;
};
