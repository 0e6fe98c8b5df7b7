import { z } from "zod";
import type { Core } from "../core/core.js";
import { holdPoll } from "../core/held-poll.js";
import { pageJson } from "../core/messages.js";
import { checkRoomFor } from "../http/respond.js";
import { locate } from "../hub/history.js";
import { readPage } from "../hub/pages.js";
import { MAX_MESSAGES } from "../wire/protocol.js";
import { EventSourceSession, endStreamAtOnce, eventEncoder } from "./event-source.js";
import { afterParam, channelParams, pageLimit, pageSchema, wholeNumber } from "./schemas.js";

const LONGEST_WAIT_SECONDS = 300;

const waitParam = z.coerce
  .number("It must be a number of seconds.")
  .min(0)
  .transform((seconds) => Math.min(seconds, LONGEST_WAIT_SECONDS))
  .default(25)
  .describe(`How many seconds to wait while there is nothing; ${LONGEST_WAIT_SECONDS} at most.`);

export function addReading(core: Core): void {
  const { api, hub, log, config } = core;
  const names = z
    .array(z.string(), "Name at least one channel or pattern.")
    .max(config.limits.subscriptionsPerConnection || Number.MAX_SAFE_INTEGER)
    .describe("Channel names or patterns.");
  const encoder = eventEncoder(log);

  api.route(
    {
      method: "GET",
      path: "/v1/channels/{channel}/messages",
      tag: "Messages",
      summary: "Read a page of history",
      description: "With no cursor, the newest messages. Pages are oldest first.",
      auth: "caller",
      params: channelParams,
      query: z.object({
        after: afterParam,
        before: z.string().optional().describe("A cursor, exclusive."),
        limit: pageLimit,
      }),
      reply: pageSchema,
    },
    async (call) => checkRoomFor(pageJson(log, await readPage(hub, call, call.params.channel, call.query))),
  );

  api.route(
    {
      method: "GET",
      path: "/v1/poll",
      tag: "Messages",
      summary: "Wait for messages",
      description: "With no `after`, it answers at once with the current cursor.",
      auth: "caller",
      tokenInQuery: true,
      query: z.object({ channel: names, after: afterParam, wait: waitParam, last: wholeNumber.optional() }),
      reply: pageSchema,
    },
    async (call) => {
      const { channel, after, wait, last } = call.query;
      const start = await locate(hub, call, channel, { after, last });
      const waitMs = after === undefined ? 0 : wait * 1000;
      const options = { names: channel, start, limit: MAX_MESSAGES, wait: waitMs, reportsGaps: true };
      return checkRoomFor(pageJson(log, await holdPoll(core, call, options, call)));
    },
  );

  api.route(
    {
      method: "GET",
      path: "/v1/sse",
      tag: "Messages",
      summary: "Follow channels with an EventSource",
      description: "First an event named `ready`. Messages are unnamed events, and gaps are named `gap`.",
      auth: "caller",
      tokenInQuery: true,
      query: z.object({
        channel: names,
        after: afterParam,
        last: wholeNumber.optional().describe("Start with this many of the newest."),
      }),
      headers: z.object({ "Last-Event-ID": z.string().optional().describe("A cursor. It beats `after` and `last`.") }),
      reply: "text/event-stream",
      putOff: endStreamAtOnce,
    },
    async (call) => {
      const { channel, after, last } = call.query;
      const resumeAt = call.visit.request.headers["last-event-id"] as string | undefined;
      await EventSourceSession.open(core, call, channel, { after: resumeAt || after, last }, encoder);
      return undefined;
    },
  );
}
