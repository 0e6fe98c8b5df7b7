// The replies of the admin routes. They describe them in OpenAPI, and give the console its types.
import { z } from "zod";
import { type BenchResult, PRESETS } from "../bench/result.js";

const count = z.number();
const time = z.number().describe("Unix time in milliseconds.");
const optionalText = z.string().optional();

export const sampleShape = z.object({
  time,
  connections: count,
  published: count.describe("Messages accepted, each second."),
  delivered: count.describe("Live deliveries, each second."),
  commitMs: count.nullable().describe("The mean time to sync a batch, on the slowest node. Null if there was none."),
  commitP99Ms: count.nullable().describe("An upper bound on the 99th percentile of that time."),
  cpu: count.describe("Percent of one core."),
  memoryBytes: count,
  storeBytes: count.nullable(),
});

const nodeShape = z.object({
  id: z.string(),
  host: z.string(),
  pid: count,
  version: z.string(),
  startedAt: time,
  worker: count.optional(),
  state: z.enum(["ready", "draining", "no_store", "silent"]).describe("A silent node did not answer in time."),
  runtime: optionalText,
  behind: count.optional().describe("Connections that are catching up."),
  bytesIn: count.optional().describe("Received on the connections that are open now."),
  bytesOut: count.optional(),
  canReload: z.boolean().optional(),
  canRestartWorkers: z.boolean().optional(),
  sample: sampleShape.optional(),
});

const reportShape = z.object({
  kind: z.enum(["source", "webhook", "certificate"]),
  name: z.string(),
  node: z.string(),
  state: z.enum(["ok", "starting", "failing", "standby"]),
  error: optionalText,
  lag: count.optional(),
  details: z.record(z.string(), z.union([z.string(), z.number()])).optional(),
});

export const overviewShape = z.object({
  sample: sampleShape,
  nodes: z.array(nodeShape),
  reports: z.array(reportShape),
  store: z.enum(["sqlite", "postgres"]),
  messenger: z.boolean(),
});

export const connectionShape = z.object({
  id: z.string(),
  node: z.string(),
  user: optionalText,
  apiKey: z.boolean().describe("Whether it signed in with the API key."),
  device: optionalText.describe("The messenger's id for it."),
  userAgent: optionalText,
  protocol: z.string(),
  transport: z.string(),
  address: z.string(),
  openedAt: time,
  expiresAt: time.optional(),
  bytesIn: count,
  bytesOut: count,
  unsentBytes: count,
  behind: count.describe("How many positions of the log its slowest subscription has yet to pass."),
  subscriptionCount: count,
  subscriptions: z.array(z.object({ name: z.string(), behind: count })).describe("In a list, the first 5."),
  connectMs: count.optional().describe("From the TCP connection until the transport was open."),
  authenticateMs: count.optional().describe("From then until it was signed in."),
  catchUpMs: count.optional().describe("From then until its first replay was done."),
  closedAt: time.optional(),
  reason: optionalText,
});

const ruleShape = z.object({
  index: count.describe("Its place in the list, from 0."),
  match: z.string(),
  subscribe: z.string(),
  publish: z.string(),
  presence: z.boolean(),
  history: z.union([z.literal(false), z.object({ maxAge: z.string(), maxMessages: count })]),
});

export const channelShape = z.object({
  name: z.string().describe("A channel, or a pattern that has subscribers."),
  subscribers: count.describe("Subscriptions to exactly this name."),
  members: count,
  lastOffset: count,
  rule: ruleShape.optional(),
});

export const channelDetailShape = channelShape.extend({
  patternSubscribers: count,
  presence: z.array(z.object({ user: z.string(), info: z.unknown().optional() })).describe("The first 100 members."),
});

const verdictShape = z.object({
  allowed: z.boolean(),
  reason: z.string(),
  grant: optionalText.describe("The token's grant that covers it."),
  scope: z.array(z.string()).optional().describe("For a pattern: what it can deliver."),
});

export const explanationShape = z.object({
  credential: z.enum(["none", "token", "apiKey", "refused"]),
  user: optionalText,
  expiresAt: time.optional(),
  rule: ruleShape.optional().describe("The first rule that covers the channel."),
  subscribe: verdictShape,
  publish: verdictShape,
});

export const loadTestShape = z.object({
  id: z.string(),
  preset: z.enum(PRESETS),
  target: z.string(),
  durationMs: count,
  startedAt: time,
  state: z.enum(["running", "done", "failed"]),
  error: optionalText,
  result: z.custom<BenchResult>().optional().describe("What `tidewire bench --json` printed."),
});

export type Sample = z.infer<typeof sampleShape>;
export type NodeStatus = z.infer<typeof nodeShape>;
export type NodeReport = z.infer<typeof reportShape>;
export type Overview = z.infer<typeof overviewShape>;
export type ConnectionInfo = z.infer<typeof connectionShape>;
export type RuleInfo = z.infer<typeof ruleShape>;
export type ChannelInfo = z.infer<typeof channelShape>;
export type ChannelDetail = z.infer<typeof channelDetailShape>;
export type VerdictInfo = z.infer<typeof verdictShape>;
export type Explanation = z.infer<typeof explanationShape>;
export type LoadTest = z.infer<typeof loadTestShape>;
