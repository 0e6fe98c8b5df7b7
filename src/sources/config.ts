import { z } from "zod";
import { count, delay, duration, text, url } from "../config/values.js";
import { messageOf } from "../wire/errors.js";
import { checkLabel } from "../wire/names.js";
import { checkUrlTemplate, fillChannel, fillUrl } from "./targets.js";
import { fill, isIndex, parseTemplate, type Template, type Values } from "./template.js";

const anyValues: Values = () => '"x"';

/** A template that passes `check`, which throws its complaint. */
const template = (check?: (parsed: Template) => void) =>
  z.string().transform((written, context) => {
    try {
      const parsed = parseTemplate(written);
      check?.(parsed);
      return parsed;
    } catch (error) {
      const complaint = messageOf(error);
      context.addIssue(complaint.endsWith(".") ? `is not valid. ${complaint}` : complaint);
      return z.NEVER;
    }
  });

const messageTemplate = (check: (parsed: Template) => void) =>
  template((parsed) => {
    for (const { text, path } of parsed.slots) {
      const isTopic = path[0] === "topic" && path.length <= 2 && path.slice(1).every(isIndex);
      if (!isTopic && path[0] !== "data") throw new Error(`cannot use ${text}. Use {topic}, {topic.0} or {data.field}`);
    }
    check(parsed);
  });

const deadLetter = template((parsed) => {
  if (parsed.slots.length > 0) throw new Error("must be a channel name, with no slots");
  fillChannel(parsed, anyValues);
}).transform(({ head }) => head);

const lookupUrl = messageTemplate((parsed) => {
  checkUrlTemplate(parsed);
  fillUrl(parsed, anyValues);
});

const headers = z
  .record(z.string(), z.string())
  .refine(
    (given) => Object.entries(given).every(([name, value]) => /^[\w-]+$/.test(name) && /^[\t -~]*$/.test(value)),
    "must be HTTP headers, in ASCII",
  );

const lookupSchema = z.strictObject({
  url: lookupUrl,
  method: z.enum(["GET", "POST"]).default("GET"),
  headers: headers.default({}),
  set: z
    .record(z.string(), template())
    .refine((fields) => Object.keys(fields).length > 0, "must name a field to fill")
    .refine((fields) => Object.keys(fields).every((name) => !name.split(".").includes("")), "has an empty field name"),
  cache: duration.prefault("0s"),
  timeout: delay.refine((milliseconds) => milliseconds > 0, "cannot be 0").prefault("5s"),
  retries: count.default(7),
});

const common = {
  name: z
    .string()
    .regex(/^[\w.:-]{1,64}$/, "must be 1 to 64 letters, digits, dots, colons, hyphens or underscores")
    .optional(),
  channel: messageTemplate((parsed) => fillChannel(parsed, anyValues)).prefault("{topic}"),
  event: messageTemplate((parsed) => checkLabel("An event name", fill(parsed, anyValues))).optional(),
  as: z.enum(["auto", "json", "text", "bytes"]).default("auto"),
  enrich: z.array(lookupSchema).default([]),
  deadLetter: deadLetter.prefault("private-dead-letters"),
};

const redisSchema = z.strictObject({
  ...common,
  type: z.literal("redis"),
  url: url("redis", "rediss"),
  pattern: text.default("*"),
});

const isTopicFilter = (filter: string) =>
  filter
    .split("/")
    .every((level, index, { length }) => (level === "#" ? index === length - 1 : /^(\+|[^+#\0]*)$/.test(level)));

const mqttSchema = z.strictObject({
  ...common,
  type: z.literal("mqtt"),
  url: url("mqtt", "mqtts"),
  topic: text.refine(isTopicFilter, "must be an MQTT filter: + stands for a whole level, and # for the last ones"),
  clientId: text.optional(),
});

const amqpName = z.string().refine((name) => Buffer.byteLength(name) <= 255, "must be 255 bytes at most");

const amqpSchema = z
  .strictObject({
    ...common,
    type: z.literal("amqp"),
    url: url("amqp", "amqps"),
    queue: text.pipe(amqpName),
    declare: z.boolean().optional(),
    exchange: text.pipe(amqpName).optional(),
    exchangeType: z.enum(["topic", "direct", "fanout"]).optional(),
    routingKey: z.union([amqpName, z.array(amqpName).min(1)], { error: "must be a key or a list of keys" }).optional(),
    prefetch: count.pipe(z.number().min(1, "must be 1 or more").max(10_000, "must be 10000 at most")).default(256),
  })
  .refine(({ exchange, exchangeType, routingKey }) => exchange || (exchangeType ?? routingKey) === undefined, {
    path: ["exchange"],
    error: 'is required with "routingKey" or "exchangeType"',
  });

export const sourceSchema = z
  .discriminatedUnion("type", [redisSchema, mqttSchema, amqpSchema], {
    error: 'must be a source of type "redis", "mqtt" or "amqp"',
  })
  .refine((source) => source.as !== "bytes" || source.enrich.length === 0, {
    path: ["enrich"],
    error: 'cannot fill fields of "bytes"',
  });

export type SourceConfig = z.output<typeof sourceSchema>;
export type RedisConfig = z.output<typeof redisSchema>;
export type MqttConfig = z.output<typeof mqttSchema>;
export type AmqpConfig = z.output<typeof amqpSchema>;
export type LookupConfig = z.output<typeof lookupSchema>;
