// Every setting. A part with settings of its own describes them in its `config.ts`, which loads none of its code.
import proxyAddress from "proxy-addr";
import { z } from "zod";
import { jwtSchema, ruleSchema } from "../access/config.js";
import { clusterSchema } from "../cluster/config.js";
import { messengerSchema } from "../messenger/config.js";
import { presenceSchema } from "../presence/config.js";
import { glueSchema } from "../protocols/glue/config.js";
import { pubnubSchema } from "../protocols/pubnub/config.js";
import { pusherSchema } from "../protocols/pusher/config.js";
import { socketioSchema } from "../protocols/socketio/config.js";
import { webhookSchema } from "../sinks/config.js";
import { sourceSchema } from "../sources/config.js";
import { tlsSchema } from "../tls/config.js";
import { ConfigError, count, delay, port, text, url } from "./values.js";

const origin = z
  .string()
  .refine((value) => value === "*" || (URL.canParse(value) && new URL(value).host !== ""), {
    error: 'must be an origin such as "https://app.example", or "*"',
  })
  .transform((value) => (value === "*" ? value : `${new URL(value).protocol}//${new URL(value).host}`));

const addressRange = z.string().refine(
  (value) => {
    try {
      return Boolean(proxyAddress.compile(value));
    } catch {
      return false;
    }
  },
  { error: 'must be an address or a range such as "10.0.0.0/8"' },
);

function distinctNames(parts: readonly { name?: string | undefined }[], context: z.RefinementCtx): void {
  for (const [index, { name }] of parts.entries()) {
    if (name === undefined || parts.findIndex((other) => other.name === name) === index) continue;
    context.addIssue({ code: "custom", path: [index, "name"], message: "is taken by an earlier one" });
  }
}

/** In JSON, "C:\temp\new" holds a tab and a line break. */
const folder = text.regex(/^\P{Cc}*$/u, "holds a control character. In a path, write / or \\\\ for each backslash");

const configSchema = z
  .strictObject({
    port: port.default(7400),
    host: text.default("127.0.0.1"),
    data: folder.default("./tidewire-data"),
    workers: count.pipe(z.number().min(1, "must be 1 or more").max(256, "must be 256 at most")).default(1),
    secret: text.optional(),
    // A header cannot carry the line break that a key read from a file ends in.
    apiKey: z.string().trim().pipe(text).optional(),
    jwt: jwtSchema.optional(),
    channels: z.array(ruleSchema).prefault([{ match: "public.*", subscribe: "anyone" }]),
    heartbeat: delay.refine((milliseconds) => milliseconds >= 10, "must be 10ms or more").prefault("25s"),
    limits: z
      .strictObject({
        messageBytes: count.default(1024 * 1024),
        commandsPerSecond: count.default(100),
        connectionsPerAddress: count.default(1000),
        subscriptionsPerConnection: count.default(1000),
      })
      .prefault({}),
    origins: z.array(origin).optional(),
    trustProxy: z.array(addressRange).default([]),
    static: folder.optional(),
    logLevel: z.enum(["debug", "info", "warn", "error", "silent"]).default("info"),
    presence: presenceSchema.prefault({}),
    store: url("postgres", "postgresql").optional(),
    bus: url("redis", "rediss").optional(),
    namespace: z
      .string()
      .regex(/^[\w-]{1,40}$/, "must be 1 to 40 letters, digits, hyphens or underscores")
      .default("tidewire"),
    cluster: clusterSchema.prefault({}),
    tls: tlsSchema.optional(),
    protocols: z
      .strictObject({
        glue: glueSchema.optional(),
        socketio: socketioSchema.optional(),
        pusher: pusherSchema.optional(),
        pubnub: pubnubSchema.optional(),
      })
      .default({}),
    sources: z.array(sourceSchema).superRefine(distinctNames).default([]),
    webhooks: z.array(webhookSchema).superRefine(distinctNames).default([]),
    messenger: messengerSchema.optional(),
  })
  .refine(({ store, secret, apiKey }) => !store || (secret && apiKey), {
    path: ["store"],
    error: 'needs "secret" and "apiKey" to be set too, the same on every node',
  })
  .refine(
    ({ webhooks, protocols }) =>
      protocols.pusher || webhooks.every((hook) => hook.format !== "pusher" || (hook.key && hook.secret)),
    { path: ["webhooks"], error: 'needs "protocols.pusher" for the format "pusher", or a "key" and a "secret"' },
  )
  .refine(({ store, bus }) => store || !bus, { path: ["bus"], error: 'needs "store": Redis only carries news of it' });

/** Settings as users write them. */
export type Settings = z.input<typeof configSchema>;

/** Settings with their defaults filled in, and durations in milliseconds. */
export type Config = z.output<typeof configSchema> & {
  /** The file that they were read from. */
  readonly file?: string | undefined;
};

export type Limits = Config["limits"];

function describe(issue: z.core.$ZodIssue, parent: PropertyKey[] = []): string {
  const path = [...parent, ...issue.path];
  if (issue.code === "unrecognized_keys") {
    return `unknown key ${issue.keys.map((key) => `"${z.core.toDotPath([...path, key])}"`).join(", ")}`;
  }
  if (issue.code === "invalid_union") {
    // Of a union's branches, the one that the value got into has the useful complaint.
    const inner = issue.errors.flat().find((each) => each.path.length > 0 || each.code === "unrecognized_keys");
    if (inner) return describe(inner, path);
  }
  return `${path.length > 0 ? `"${z.core.toDotPath(path)}"` : "the configuration"} ${issue.message}`;
}

function plainWords(issue: z.core.$ZodRawIssue): string | undefined {
  if (issue.code === "invalid_value")
    return `must be ${issue.values.map((value) => JSON.stringify(value)).join(" or ")}`;
  if (issue.code !== "invalid_type") return undefined;
  return issue.input === undefined ? "is required" : `must be of type ${issue.expected}`;
}

/** Values stay out of the error, since they may be secrets. */
export function parseConfig(settings: unknown): Config {
  const result = configSchema.safeParse(settings, { error: plainWords });
  if (result.success) return result.data;
  throw new ConfigError(`Bad configuration: ${result.error.issues.map((issue) => describe(issue)).join("; ")}`);
}
