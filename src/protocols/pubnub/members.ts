// PubNub's view of presence. A client with a token is its user; any other is a claimed member, under a prefixed id.
import type { Principal } from "../../access/principal.js";
import type { Core } from "../../core/core.js";
import type { Presentee } from "../../core/presence.js";
import { isObject } from "../../wire/json.js";

const CLAIMED_PREFIX = "pubnub:";

export type State = Record<string, unknown>;

export const claimant = (uuid: string): Presentee => ({ user: CLAIMED_PREFIX + uuid, claimed: true });

export const memberOf = ({ user }: Principal, uuid: string): Presentee =>
  user === undefined ? claimant(uuid) : { user };

export const bareId = ({ user, claimed }: Presentee): string => (claimed ? user.slice(CLAIMED_PREFIX.length) : user);

/** Whether a member claims the id of a user who is on the channel's list. */
export const isContested = (core: Core, channel: string, member: Presentee): boolean =>
  member.claimed === true && findMember(core, channel, { user: bareId(member) }) !== undefined;

/**
 * PubNub has one field for users and claims, and code that uses no tokens expects its own uuids there.
 * So a claim keeps its prefix wherever it could pass for a user: to a reader who is one, and when it is contested.
 */
export const uuidOf = (member: Presentee, reader: Principal, contested = false): string =>
  reader.user !== undefined || contested ? member.user : bareId(member);

export const isSame = (a: Presentee, b: Presentee): boolean => a.user === b.user && !a.claimed === !b.claimed;

export function findMember({ presence }: Core, channel: string, wanted: Presentee): Presentee | undefined {
  for (const member of presence.members(channel)) if (isSame(member, wanted)) return member;
  return undefined;
}

/** State is the client's own word, so it has a field to itself, and cannot pass for what a token says. */
export function infoOf({ info }: Principal, state: unknown): unknown {
  if (state === undefined) return info;
  return isObject(info) ? { ...info, state } : { info, state };
}

export const stateIn = (info: unknown): State | undefined =>
  isObject(info) && isObject(info.state) ? info.state : undefined;

/** A member who set no state shows its info, which is all that those of other protocols have. */
export const stateOf = ({ info }: Presentee): State | undefined => stateIn(info) ?? (isObject(info) ? info : undefined);
