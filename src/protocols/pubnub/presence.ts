// The calls under /v2/presence.
import type { Presentee } from "../../core/presence.js";
import { TidewireError } from "../../wire/errors.js";
import { isReserved } from "../../wire/names.js";
import { MAX_MESSAGES } from "../../wire/protocol.js";
import { badRequest } from "../requests.js";
import type { Attendance } from "./attendance.js";
import { type Call, flagIn, numberIn, objectIn, readableChannels, readableNames } from "./call.js";
import { bareId, claimant, findMember, memberOf, stateOf, uuidOf } from "./members.js";

const OK = { status: 200, message: "OK", service: "Presence" };

function presenceChannels(call: Call): string[] {
  const channels = readableChannels(call);
  const without = channels.find((channel) => !call.core.access.policy.hasPresence(channel));
  if (without !== undefined)
    throw badRequest(`"${without}" has no presence. Set "presence": true in its channel rule.`);
  return channels;
}

/** The channels that have members, and that the caller may read. */
function visibleChannels({ core, principal }: Call): string[] {
  return [...core.presence.channels()].filter(
    (name) => !isReserved(name) && core.access.policy.mayRead(principal, name),
  );
}

/** The member that the id in the path stands for: the caller under its own uuid, else a user before a mere claim. */
function namedMember({ core, principal, params, uuid }: Call, channel: string): Presentee | undefined {
  const id = params.uuid as string;
  const find = (member: Presentee) => findMember(core, channel, member);
  const own = id === uuid ? find(memberOf(principal, id)) : undefined;
  const named = own ?? find({ user: id }) ?? find({ user: id, claimed: true });
  return named ?? (principal.user === undefined ? find(claimant(id)) : undefined);
}

export async function heartbeat(call: Call, attendance: Attendance): Promise<object> {
  await attendance.see(call, { uuid: call.uuid, names: readableNames(call), states: objectIn(call, "state") });
  return OK;
}

export async function leave(call: Call, attendance: Attendance): Promise<object> {
  await attendance.leave(call, readableNames(call));
  return { ...OK, action: "leave" };
}

export async function setState(call: Call, attendance: Attendance): Promise<object> {
  const { principal, params } = call;
  const names = presenceChannels(call);
  const state = objectIn(call, "state");
  if (!state) throw badRequest('"state" must be a JSON object.');
  const isUser = principal.user !== undefined;
  if (isUser && params.uuid !== call.uuid && params.uuid !== principal.user) {
    throw new TidewireError("forbidden", "A token can only set its own user's state.");
  }
  const states = Object.fromEntries(names.map((name) => [name, state]));
  await attendance.see(call, { uuid: isUser ? call.uuid : params.uuid, names, states });
  return { ...OK, payload: state };
}

export async function getState(call: Call): Promise<object> {
  const channels = presenceChannels(call);
  await call.core.log.store.sync();
  const states = channels.map((channel) => {
    const member = namedMember(call, channel);
    return [channel, (member && stateOf(member)) ?? {}] as const;
  });
  return { ...OK, uuid: call.params.uuid, payload: states.length === 1 ? states[0]?.[1] : Object.fromEntries(states) };
}

export async function whereNow(call: Call): Promise<object> {
  await call.core.log.store.sync();
  return { ...OK, payload: { channels: visibleChannels(call).filter((channel) => namedMember(call, channel)) } };
}

function occupants(call: Call, channel: string): { occupancy: number; uuids?: unknown[] } {
  const { presence } = call.core;
  const occupancy = presence.count(channel);
  if (flagIn(call, "disable_uuids")) return { occupancy };
  const offset = numberIn(call, "offset") ?? 0;
  const limit = Math.min(numberIn(call, "limit") ?? MAX_MESSAGES, MAX_MESSAGES);
  const members = [...presence.members(channel)];
  const users = new Set(members.filter(({ claimed }) => !claimed).map(bareId));
  const page = members.slice(offset, offset + limit).map((member) => ({
    uuid: uuidOf(member, call.principal, users.has(bareId(member))),
    state: stateOf(member),
  }));
  return { occupancy, uuids: flagIn(call, "state") ? page : page.map(({ uuid }) => uuid) };
}

/** With no channel in the path, it covers all that the caller may read. */
export async function hereNow(call: Call): Promise<object> {
  const named = call.params.channels === undefined ? undefined : presenceChannels(call);
  await call.core.log.store.sync();
  if (named?.length === 1) return { ...OK, ...occupants(call, named[0] as string) };
  const channels = (named ?? visibleChannels(call)).map((channel) => [channel, occupants(call, channel)] as const);
  const total = channels.reduce((sum, [, { occupancy }]) => sum + occupancy, 0);
  return {
    ...OK,
    payload: { total_channels: channels.length, total_occupancy: total, channels: Object.fromEntries(channels) },
  };
}
