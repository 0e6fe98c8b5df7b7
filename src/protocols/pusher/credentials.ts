// What the application's signatures prove about a connection.
import type { Principal } from "../../access/principal.js";
import type { Presentee } from "../../core/presence.js";
import { TidewireError } from "../../wire/errors.js";
import { checkLabel, fitsInBytes } from "../../wire/names.js";
import { badRequest, unauthorized } from "../requests.js";
import { addresseeOf, isPresence, needsSignature } from "./channels.js";
import type { PusherConfig } from "./config.js";
import { objectIn } from "./frames.js";
import { vouchesFor } from "./signatures.js";

/** Every member's share of every list that is sent. */
const MAX_MEMBER_BYTES = 32 * 1024;

interface Client {
  readonly socketId: string;
  readonly principal: Principal;
}

export interface Admission {
  /** The application opened the channel to this connection. Otherwise it is up to the rules. */
  readonly granted: boolean;
  /** Whom it stands for on a presence channel. */
  readonly member?: Presentee | undefined;
}

export interface SignedInUser extends Presentee {
  readonly watchlist: readonly string[];
}

function signedObject(what: string, json: unknown): Record<string, unknown> {
  if (typeof json !== "string" || !fitsInBytes(json, MAX_MEMBER_BYTES)) {
    throw badRequest(`${what} must be a string of JSON, of ${MAX_MEMBER_BYTES} bytes at most.`);
  }
  return objectIn(what, json);
}

function userId(what: string, id: unknown): string {
  const user = typeof id === "number" ? String(id) : id;
  checkLabel(what, user);
  return user;
}

/** Judges the `data` of a `pusher:subscribe`. Throws if the channel needs a proof that it lacks. */
export function admit(config: PusherConfig, client: Client, channel: string, data: Record<string, unknown>): Admission {
  const { user, info } = client.principal;
  const addressee = addresseeOf(channel);
  if (addressee !== undefined && addressee !== user) {
    throw new TidewireError(
      "forbidden",
      `Only a connection that is signed in as "${addressee}" can subscribe to this.`,
    );
  }
  if (!needsSignature(channel)) return { granted: addressee !== undefined };

  // It must be an object even where it goes unused, or the signature for "private-a:b" would open "private-a".
  const described = data.channel_data ? signedObject("channel_data", data.channel_data) : undefined;
  const signed = described ? `${client.socketId}:${channel}:${data.channel_data}` : `${client.socketId}:${channel}`;
  if (!vouchesFor(config, data.auth, signed)) {
    throw unauthorized(`The signature is not this application's, for this socket and "${channel}".`);
  }
  if (!isPresence(channel)) return { granted: true };
  if (described) {
    return { granted: true, member: { user: userId("user_id", described.user_id), info: described.user_info } };
  }
  if (user !== undefined) return { granted: true, member: { user, info } };
  throw unauthorized("A presence channel needs channel_data with a user_id, or a user who is signed in.");
}

/** Judges the `data` of a `pusher:signin`. */
export function identify(config: PusherConfig, client: Client, data: Record<string, unknown>): SignedInUser {
  const { id, user_info: info, watchlist } = signedObject("user_data", data.user_data);
  if (!vouchesFor(config, data.auth, `${client.socketId}::user::${data.user_data}`)) {
    throw unauthorized("The signature is not this application's, for this socket and user_data.");
  }
  const user = userId("The id in user_data", id);
  if ((client.principal.user ?? user) !== user) {
    throw new TidewireError("forbidden", "This connection is signed in as another user. Open a new one.");
  }
  return {
    user,
    info,
    watchlist: Array.isArray(watchlist) ? watchlist.map((each) => userId("An id in watchlist", each)) : [],
  };
}
