import { readRange } from "../../hub/history.js";
import type { Entry } from "../../log/store.js";
import { TidewireError } from "../../wire/errors.js";
import { MAX_MESSAGES, MAX_REQUEST_BYTES } from "../../wire/protocol.js";
import { badRequest } from "../requests.js";
import { type Call, flagIn, numberIn, readableChannels } from "./call.js";
import { extrasOf, publisherOf, withRaw } from "./envelopes.js";
import { parseTimetoken } from "./timetokens.js";

const PAGE_OF_ONE = 100;
const PAGE_OF_SEVERAL = 25;
const MAX_CHANNELS = 500;

const OK = { status: 200, error: false, error_message: "" };

function channelsOf(call: Call): string[] {
  const channels = readableChannels(call);
  if (channels.length > MAX_CHANNELS) throw badRequest(`A request can read the history of ${MAX_CHANNELS} channels.`);
  return channels;
}

/** The positions that `start` and `end` select. `start` is left out and `end` is included, whichever is the older. */
async function rangeOf({ core: { log }, query }: Call): Promise<{ after?: number; through?: number }> {
  const start = parseTimetoken("start", query.get("start"));
  const end = parseTimetoken("end", query.get("end"));
  await log.store.sync();
  const seek = (stamp: bigint | undefined) => (stamp === undefined ? undefined : log.store.seek(stamp));
  if (start && end && start < end) return { after: await seek(start), through: await seek(end) };
  return { after: await seek(end && end - 1n), through: await seek(start && start - 1n) };
}

const pageSize = (call: Call, name: string, usual: number) => Math.min(numberIn(call, name) || usual, MAX_MESSAGES);

/** `history()`: one channel. */
export async function history(call: Call): Promise<string> {
  const channels = channelsOf(call);
  if (channels.length > 1) throw badRequest("This call reads one channel. Use fetchMessages for several.");
  const range = {
    ...(await rangeOf(call)),
    limit: pageSize(call, "count", PAGE_OF_ONE),
    backward: !flagIn(call, "reverse"),
  };
  const { entries } = await readRange(call.core.hub, call, channels, range);

  // JavaScript would round a number to that of a neighbouring message, and paging from there would skip or repeat one.
  const rounds = call.query.get("pnsdk")?.startsWith("PubNub-JS");
  const quote = rounds || flagIn(call, "string_message_token") ? '"' : "";
  const timetoken = (entry: Entry | undefined) => `${quote}${entry?.stamp ?? 0}${quote}`;
  const withMeta = flagIn(call, "include_meta");
  const described = (entry: Entry) =>
    `{"message":${entry.data},"timetoken":${timetoken(entry)}${withMeta ? `,"meta":${extrasOf(entry).meta ?? '""'}` : ""}}`;
  const items = entries.map(withMeta || flagIn(call, "include_token") ? described : ({ data }) => data);
  return `[[${items.join(",")}],${timetoken(entries[0])},${timetoken(entries.at(-1))}]`;
}

function fetchedMessage(call: Call, entry: Entry): string {
  const fields = {
    timetoken: String(entry.stamp),
    uuid: flagIn(call, "include_uuid") ? publisherOf(entry, call.principal) : undefined,
    message_type: flagIn(call, "include_message_type") ? null : undefined,
    custom_message_type: flagIn(call, "include_custom_message_type") ? entry.event : undefined,
  };
  return withRaw(fields, {
    meta: flagIn(call, "include_meta") ? extrasOf(entry).meta : undefined,
    message: entry.data,
  });
}

/** `fetchMessages()`: a page of each channel that has any. */
export async function fetchMessages(call: Call): Promise<string> {
  const channels = channelsOf(call);
  const limit = pageSize(call, "max", channels.length > 1 ? PAGE_OF_SEVERAL : PAGE_OF_ONE);
  const range = { ...(await rangeOf(call)), limit, backward: true };
  const pages: string[] = [];
  let bytes = 0;
  for (const channel of channels) {
    const { entries } = await readRange(call.core.hub, call, [channel], range);
    if (entries.length === 0) continue;
    const page = `${JSON.stringify(channel)}:[${entries.map((entry) => fetchedMessage(call, entry)).join(",")}]`;
    bytes += Buffer.byteLength(page);
    if (pages.push(page) > 1 && bytes > MAX_REQUEST_BYTES) {
      throw new TidewireError(
        "too_large",
        `A reply can hold ${MAX_REQUEST_BYTES} bytes. Ask for fewer channels or messages.`,
      );
    }
  }
  return withRaw(OK, { channels: `{${pages.join(",")}}` });
}

/** Offsets have no holes, so a count costs one read however large it is. */
async function countSince(call: Call, channel: string, since: bigint | undefined): Promise<number> {
  const { hub, log } = call.core;
  const after = since && (await log.store.seek(since - 1n));
  const [first] = (await readRange(hub, call, [channel], { after: after || 0, limit: 1 })).entries;
  return first ? (await log.store.lastOffset(channel)) - first.offset + 1 : 0;
}

/** `messageCounts()`: how many messages are kept from a timetoken on. */
export async function messageCounts(call: Call): Promise<object> {
  const { core, query } = call;
  const channels = channelsOf(call);
  const timetokens = (query.get("channelsTimetoken") || query.get("timetoken"))?.split(",") ?? [];
  if (timetokens.length !== 1 && timetokens.length !== channels.length) {
    throw badRequest('Give one "timetoken", or one for each channel in "channelsTimetoken".');
  }
  await core.log.store.sync();
  const counts: [string, number][] = [];
  for (const [index, channel] of channels.entries()) {
    counts.push([
      channel,
      await countSince(call, channel, parseTimetoken("timetoken", timetokens[index] ?? timetokens[0])),
    ]);
  }
  return { ...OK, channels: Object.fromEntries(counts) };
}
