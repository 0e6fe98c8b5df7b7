import { z } from "zod";
import type { Core } from "../core/core.js";
import { SMALL_BYTES } from "../http/allowance.js";
import type { Call } from "../http/api.js";
import { bodyText, readBody, requestLimit } from "../http/body.js";
import { TidewireError } from "../wire/errors.js";
import { oneLine, rawElements, rawMember } from "../wire/json.js";
import { MAX_MESSAGES } from "../wire/protocol.js";
import { likelySize, pacer } from "./pacing.js";
import { payloadOf } from "./payload.js";
import { channelParams, receiptSchema } from "./schemas.js";

const batchSchema = z.object({
  messages: z
    .array(
      z.object({
        channel: z.string(),
        data: z.unknown().nonoptional("It is required, and can be any JSON value."),
        event: z.string().nullish(),
        key: z.string().nullish(),
        encoding: z.literal("base64").optional(),
      }),
    )
    .describe(`${MAX_MESSAGES} at most.`),
});

/** Node reads a header's bytes as Latin-1. A key must be the same whichever way it came. */
const headerText = (header: unknown) =>
  typeof header === "string" ? bodyText(Buffer.from(header, "latin1")) : undefined;

export function addPublishing({ api, access, publisher, log, config }: Core): void {
  const bodyLimit = requestLimit(config.limits.messageBytes);
  const pace = pacer(log);
  /** Only the back end takes turns: anyone else could use them up on purpose. */
  const waitToRead = ({ principal, visit, response }: Pick<Call, "principal" | "visit" | "response">) =>
    principal.trusted ? pace(visit.request, response) : log.room();

  api.route(
    {
      method: "POST",
      path: "/v1/channels/{channel}/messages",
      tag: "Messages",
      summary: "Publish a message",
      auth: "caller",
      params: channelParams,
      query: z.object({ event: z.string().optional() }),
      headers: z.object({
        "Idempotency-Key": z.string().optional().describe("A retry with the same key is stored once."),
      }),
      rawBody: "The payload. JSON types must be JSON, `text/*` is a string, and any other type is bytes.",
      reply: receiptSchema,
      beforeBody(call) {
        publisher.checkAllowed(call, call.params.channel);
        return waitToRead(call);
      },
    },
    async (call) => {
      const { request } = call.visit;
      const { channel } = call.params;
      const payload = payloadOf(await readBody(request, bodyLimit), request.headers["content-type"]);
      const key = headerText(request.headers["idempotency-key"]);
      return (await publisher.publish(call, [{ channel, ...payload, event: call.query.event, key }]))[0];
    },
  );

  api.route(
    {
      method: "POST",
      path: "/v1/publish",
      tag: "Messages",
      summary: "Publish several messages, all or none",
      auth: "caller",
      body: batchSchema,
      reply: z.object({ receipts: z.array(receiptSchema) }),
      beforeBody(call) {
        if (likelySize(call.visit.request) > SMALL_BYTES) access.checkPublisher(call);
        return waitToRead(call);
      },
    },
    async (call) => {
      if (call.body.messages.length > MAX_MESSAGES) {
        throw new TidewireError("too_large", `A batch can hold ${MAX_MESSAGES} messages. Split it.`);
      }
      const texts = rawElements(rawMember(call.text, "messages") as string);
      const submissions = call.body.messages.map(({ channel, event, key, encoding }, index) => {
        const data = oneLine(rawMember(texts[index] as string, "data") as string);
        return { channel, data, event: event ?? undefined, key: key ?? undefined, encoding };
      });
      return { receipts: await publisher.publish(call, submissions) };
    },
  );
}
