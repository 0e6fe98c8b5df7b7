// One request of PubNub's protocol, and the kinds of value that its calls share.
import type { ServerResponse } from "node:http";
import type { Caller } from "../../access/principal.js";
import type { Core } from "../../core/core.js";
import type { Visit } from "../../http/router.js";
import { TidewireError } from "../../wire/errors.js";
import { isObject, parseJson } from "../../wire/json.js";
import { checkChannel } from "../../wire/names.js";
import { badRequest } from "../requests.js";

export interface Call extends Caller {
  readonly core: Core;
  /** The named parts of the path, decoded. */
  readonly params: Readonly<Record<string, string | undefined>>;
  readonly query: URLSearchParams;
  /** What the client calls itself, which proves nothing. */
  readonly uuid: string | undefined;
  readonly visit: Visit;
  readonly response: ServerResponse;
}

/** `C-pnpres` is not a channel, but the presence events of `C`. */
export const PRESENCE_SUFFIX = "-pnpres";

export const isPresenceName = (name: string): boolean => name.endsWith(PRESENCE_SUFFIX);

export const channelBehind = (name: string): string =>
  isPresenceName(name) ? name.slice(0, -PRESENCE_SUFFIX.length) : name;

export const notServed = (what: string) => badRequest(`Tidewire does not serve PubNub's ${what}.`);

/** Tells clients which of a request's channels to drop. */
export class ChannelsRefused extends TidewireError {
  readonly channels: readonly string[];

  constructor(first: TidewireError, channels: readonly string[]) {
    super(first.code, first.message);
    this.channels = channels;
  }
}

/** The names and wildcards in the path. Throws unless the caller may read them all. */
export function readableNames(call: Call): string[] {
  const { core, params, query } = call;
  if (query.get("channel-group")) throw notServed("channel groups. Name the channels, or use a wildcard");
  const names = [...new Set(params.channels?.split(","))].filter((name) => name !== "");
  if (names.length === 0) throw badRequest("Name at least one channel.");
  const limit = core.config.limits.subscriptionsPerConnection;
  if (limit > 0 && new Set(names.map(channelBehind)).size > limit) {
    throw badRequest(`A request can name ${limit} channels. Name fewer, or use a wildcard.`);
  }

  const refused = new Map<string, TidewireError>();
  for (const name of names) {
    try {
      core.access.checkRead(call, channelBehind(name));
    } catch (error) {
      if (!(error instanceof TidewireError) || error.code === "bad_request") throw error;
      refused.set(name, error);
    }
  }
  const [first] = refused.values();
  if (first) throw new ChannelsRefused(first, [...refused.keys()]);
  return names;
}

export function checkPlainChannel(name: unknown): asserts name is string {
  checkChannel(name);
  if (isPresenceName(name)) throw badRequest(`Names that end in ${PRESENCE_SUFFIX} carry only presence events.`);
}

/** As `readableNames`, for calls that take no wildcard. */
export function readableChannels(call: Call): string[] {
  const names = readableNames(call);
  for (const name of names) checkPlainChannel(name);
  return names;
}

export const flagIn = ({ query }: Call, name: string): boolean => /^(1|true)$/i.test(query.get(name) ?? "");

export function numberIn({ query }: Call, name: string): number | undefined {
  const digits = query.get(name);
  if (!digits) return undefined;
  if (!/^\d{1,9}$/.test(digits)) throw badRequest(`"${name}" must be a whole number.`);
  return Number(digits);
}

export function objectIn({ query }: Call, name: string): Record<string, unknown> | undefined {
  const json = query.get(name);
  if (!json) return undefined;
  const value = parseJson(json);
  if (!isObject(value)) throw badRequest(`"${name}" must be a JSON object.`);
  return value;
}
