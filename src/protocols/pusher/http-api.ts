// Pusher's HTTP API, under /apps/APP_ID. A signed call is the back end's, and so above the rules.
import type { ServerResponse } from "node:http";
import { z } from "zod";
import { ANONYMOUS, SERVER } from "../../access/principal.js";
import { bodyText, readRawBody, requestLimit } from "../../http/body.js";
import { sendText } from "../../http/respond.js";
import type { Visit } from "../../http/router.js";
import { publicError, TidewireError } from "../../wire/errors.js";
import { parseJson } from "../../wire/json.js";
import { checkChannel, checkLabel } from "../../wire/names.js";
import { MAX_MESSAGES } from "../../wire/protocol.js";
import { badRequest, decodePath } from "../requests.js";
import type { App } from "./app.js";
import { CACHE_MS, readCache } from "./cache.js";
import { isCached, isControlEvent, isEncrypted, isPresence } from "./channels.js";
import { dataOf, toSubmission } from "./events.js";
import { checkBody, checkRequest } from "./signatures.js";

const MAX_CHANNELS_PER_TRIGGER = 100;

const eventSchema = z.object({
  name: z
    .string()
    .refine((name) => !isControlEvent(name), "Names that start with pusher: or pusher_internal: are taken."),
  data: z.string(),
  socket_id: z
    .string()
    .regex(/^\d{1,20}\.\d{1,20}$/, "It must be digits, a dot and digits.")
    .nullish(),
  info: z.string().nullish(),
});

const triggerSchema = eventSchema.extend({
  channel: z.string().optional(),
  channels: z.array(z.string()).max(MAX_CHANNELS_PER_TRIGGER).optional(),
});

const batchSchema = z.object({ batch: z.array(eventSchema.extend({ channel: z.string() })).max(MAX_MESSAGES) });

type Event = z.output<typeof batchSchema>["batch"][number];

interface Call {
  /** The channel or user in the path. */
  readonly subject: string;
  readonly query: URLSearchParams;
  readonly body: Buffer;
}

function parse<Value>(schema: z.ZodType<Value>, body: Buffer): Value {
  const result = schema.safeParse(parseJson(bodyText(body)));
  if (result.success) return result.data;
  const { path, message } = result.error.issues[0] as z.core.$ZodIssue;
  throw badRequest(
    `${path.length > 0 ? `"${z.core.toDotPath(path)}" in the body` : "The body"} is not valid. ${message}`,
  );
}

const attributesIn = (info: string | null | undefined) => info?.split(",").map((name) => name.trim()) ?? [];

function needPresence(what: string, channel: string): void {
  if (!isPresence(channel)) throw badRequest(`${what} is only for channels that start with "presence-".`);
}

/** The attributes that were asked for, and that this kind of channel has. */
function describe({ core }: App, channel: string, wanted: string[], counts: Map<string, number>) {
  return {
    user_count: wanted.includes("user_count") && isPresence(channel) ? core.presence.count(channel) : undefined,
    subscription_count: wanted.includes("subscription_count") ? (counts.get(channel) ?? 0) : undefined,
  };
}

/** Stores all or none. Returns each event's channel attributes, if any event asked for some. */
async function publish(app: App, events: readonly Event[]): Promise<object[] | undefined> {
  const submissions = events.map(({ channel, name, data, socket_id }) =>
    toSubmission(channel, name, data, { socketId: socket_id ?? undefined }),
  );
  await app.core.log.room();
  await app.core.publisher.publish(SERVER, submissions);
  if (!events.some(({ info }) => info)) return undefined;
  const counts = await app.census.count({ channels: events.map(({ channel }) => channel) });
  return events.map(({ channel, info }) => describe(app, channel, attributesIn(info), counts));
}

async function trigger(app: App, { body }: Call): Promise<object> {
  const { channel, channels: named = channel === undefined ? [] : [channel], ...event } = parse(triggerSchema, body);
  const channels = [...new Set(named)];
  if (channels.length === 0) throw badRequest('Name the channels in "channels", or one in "channel".');
  if (channels.length > 1 && channels.some(isEncrypted))
    throw badRequest("An encrypted channel must be triggered alone.");
  const attributes = await publish(
    app,
    channels.map((each) => ({ ...event, channel: each })),
  );
  return { channels: attributes && Object.fromEntries(channels.map((each, index) => [each, attributes[index]])) };
}

async function triggerBatch(app: App, { body }: Call): Promise<object> {
  return { batch: await publish(app, parse(batchSchema, body).batch) };
}

async function listChannels(app: App, { query }: Call): Promise<object> {
  const prefix = query.get("filter_by_prefix") ?? "";
  const wanted = attributesIn(query.get("info"));
  if (wanted.includes("user_count")) needPresence("user_count, with filter_by_prefix,", prefix);
  const [counts] = await Promise.all([app.census.count({ prefix }), app.core.log.store.sync()]);
  return {
    channels: Object.fromEntries([...counts.keys()].sort().map((name) => [name, describe(app, name, wanted, counts)])),
  };
}

async function showChannel(app: App, { subject: channel, query }: Call): Promise<object> {
  checkChannel(channel);
  const wanted = attributesIn(query.get("info"));
  if (wanted.includes("user_count")) needPresence("user_count", channel);
  const [counts] = await Promise.all([app.census.count({ channels: [channel] }), app.core.log.store.sync()]);
  const attributes = { occupied: counts.has(channel), ...describe(app, channel, wanted, counts) };
  if (!wanted.includes("cache")) return attributes;
  const entry = isCached(channel) ? (await readCache(app.core, channel)).entry : undefined;
  const cache = entry && { data: dataOf(entry), ttl: Math.ceil((entry.time + CACHE_MS - Date.now()) / 1000) };
  return { ...attributes, cache: cache ?? null };
}

async function listUsers({ core }: App, { subject: channel }: Call): Promise<object> {
  checkChannel(channel);
  needPresence("The list of users", channel);
  await core.log.store.sync();
  return { users: Array.from(core.presence.members(channel), ({ user }) => ({ id: user })) };
}

async function terminate(app: App, { subject: user }: Call): Promise<object> {
  checkLabel("A user id", user);
  await app.terminate(user);
  return {};
}

/** Matched against the method and the rest of the path, still encoded. */
const routes: readonly [RegExp, (app: App, call: Call) => Promise<object>][] = [
  [/^POST \/events$/, trigger],
  [/^POST \/batch_events$/, triggerBatch],
  [/^GET \/channels\/?$/, listChannels],
  [/^GET \/channels\/([^/]+)$/, showChannel],
  [/^GET \/channels\/([^/]+)\/users$/, listUsers],
  [/^POST \/users\/(.+)\/terminate_connections$/, terminate],
];

async function authenticate({ core, config }: App, visit: Visit): Promise<Buffer> {
  try {
    checkRequest(config, visit);
    const body = await readRawBody(visit.request, requestLimit(core.config.limits.messageBytes));
    checkBody(visit, body);
    return body;
  } catch (thrown) {
    throw core.access.refuse({ principal: ANONYMOUS }, "authenticate", undefined, publicError(thrown));
  }
}

export async function serveApi(app: App, visit: Visit, response: ServerResponse): Promise<void> {
  const body = await authenticate(app, visit);
  const line = `${visit.request.method} ${visit.path.slice(`/apps/${app.config.appId}`.length)}`;
  for (const [pattern, handler] of routes) {
    const found = pattern.exec(line);
    if (!found) continue;
    const reply = await handler(app, { subject: decodePath(found[1] ?? ""), query: visit.query, body });
    return sendText(response, 200, JSON.stringify(reply));
  }
  throw new TidewireError("not_found", "Pusher's HTTP API has no such call.");
}
