// The frames of Pusher's protocol 7, apart from the events that it carries.
import type { PresenceEvent, Presentee } from "../../core/presence.js";
import { statusOf, type TidewireError } from "../../wire/errors.js";
import { isObject, parseJson } from "../../wire/json.js";
import { badRequest } from "../requests.js";

/** The range that a close code is in tells the client whether to come back. */
export const codes = {
  noSuchApp: 4001,
  badVersion: 4006,
  unsupportedProtocol: 4007,
  noProtocol: 4008,
  unauthorized: 4009,
  reconnectShortly: 4100,
  clientEventRate: 4301,
  watchlistTooLong: 4302,
} as const;

export interface Command {
  readonly event: string;
  readonly channel: unknown;
  readonly data: unknown;
}

export function parseCommand(frame: string | Buffer): Command {
  const command = typeof frame === "string" ? parseJson(frame, 1) : undefined;
  if (!isObject(command) || typeof command.event !== "string") {
    throw badRequest('A frame must be text: a JSON object with "event" and "data".');
  }
  return { event: command.event, channel: command.channel, data: command.data };
}

/** An object that may have been sent as a string of JSON. */
export function objectIn(what: string, sent: unknown): Record<string, unknown> {
  const value = typeof sent === "string" ? parseJson(sent) : sent;
  if (!isObject(value)) throw badRequest(`${what} must be a JSON object.`);
  return value;
}

export const frame = (event: string, data: object, channel?: string): string =>
  JSON.stringify({ event, channel, data: JSON.stringify(data) });

export const errorFrame = (message: string, code: number | null = null): string =>
  JSON.stringify({ event: "pusher:error", data: { code, message } });

export function refusalFrame(channel: string, { code, message }: TidewireError): string {
  const status = statusOf(code);
  const type = status === 401 || status === 403 ? "AuthError" : "SubscriptionError";
  return JSON.stringify({ event: "pusher:subscription_error", channel, data: { type, error: message, status } });
}

export function successFrame(channel: string, members?: Iterable<Presentee>): string {
  const list = members && Array.from(members, ({ user, info }) => [user, info ?? null] as const);
  const presence = list && { ids: list.map(([id]) => id), hash: Object.fromEntries(list), count: list.length };
  return frame("pusher_internal:subscription_succeeded", { presence }, channel);
}

export function memberFrame({ type, channel, user, info }: PresenceEvent): string {
  return type === "join"
    ? frame("pusher_internal:member_added", { user_id: user, user_info: info }, channel)
    : frame("pusher_internal:member_removed", { user_id: user }, channel);
}
