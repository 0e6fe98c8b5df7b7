// PubNub's view of presence. A client with a token is its user; any other is a claimed member, under a prefixed id.
import type { Principal } from "../../access/principal.js";
import type { Core } from "../../core/core.js";
import type { Presentee } from "../../core/presence.js";
import { isObject } from "../../wire/json.js";

const CLAIMED_PREFIX = "pubnub:";

export type State = Record<string, unknown>;

export const memberOf = ({ user }: Principal, uuid: string): Presentee =>
  user === undefined ? { user: CLAIMED_PREFIX + uuid, claimed: true } : { user };

export const uuidOf = ({ user, claimed }: Presentee): string => (claimed ? user.slice(CLAIMED_PREFIX.length) : user);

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
