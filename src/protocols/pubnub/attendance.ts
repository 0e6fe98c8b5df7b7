// PubNub's clients have no connection. They are present from a request until they leave, or stay silent too long.
// Each node that a client has called holds a seat for it, so the member stays until the last of those lapses.
import type { Principal } from "../../access/principal.js";
import type { Occupant } from "../../core/connections.js";
import type { Core } from "../../core/core.js";
import { type Ending, endings } from "../../core/endings.js";
import type { Presentee, Seat } from "../../core/presence.js";
import { isObject } from "../../wire/json.js";
import { badRequest } from "../requests.js";
import { type Call, isPresenceName, numberIn } from "./call.js";
import { findMember, infoOf, memberOf, stateIn } from "./members.js";
import type { PresenceFeed } from "./presence-feed.js";

const LEAVE = "pubnub.leave";
const USUAL_TIMEOUT_SECONDS = 300;
const LONGEST_TIMEOUT_SECONDS = 3600;

interface Place {
  readonly seat: Seat;
  /** Whose right keeps it: that of the latest request. */
  principal: Principal;
  timeout: number;
  seenAt: number;
  /** Polls that are waiting on its channel. It does not lapse while there are any. */
  polls: number;
}

/** A user's devices come and go apart, and no claimed id can speak for a user. */
const keyOf = ({ user }: Principal, uuid: string) => JSON.stringify([user, uuid]);

/** One client's seats on this node. As an occupant it is counted, revoked and drained like a connection. */
class Attendee implements Occupant {
  readonly address: string;
  readonly member: Presentee;
  readonly places = new Map<string, Place>();
  principal: Principal;
  readonly #core: Core;
  readonly #feed: PresenceFeed;
  readonly #forget: () => void;

  constructor({ core, principal, visit }: Call, uuid: string, feed: PresenceFeed, forget: () => void) {
    this.address = visit.address;
    this.member = memberOf(principal, uuid);
    this.principal = principal;
    this.#core = core;
    this.#feed = feed;
    this.#forget = forget;
  }

  take(channel: string, principal: Principal, state: unknown): Place {
    const core = this.#core;
    const limit = core.config.limits.subscriptionsPerConnection;
    if (limit > 0 && this.places.size >= limit)
      throw badRequest(`A client can be present on ${limit} channels. Leave some.`);
    // Joining with a token's info alone would wipe the state that was set through another node.
    const kept =
      state ?? (principal.info === undefined ? undefined : stateIn(findMember(core, channel, this.member)?.info));
    const seat = core.presence.join(channel, { ...this.member, info: infoOf(principal, kept) });
    const place = { seat, principal, timeout: USUAL_TIMEOUT_SECONDS * 1000, seenAt: Date.now(), polls: 0 };
    this.places.set(channel, place);
    seat.taken.catch(() => this.places.get(channel) === place && this.leave(channel, "deliberate"));
    return place;
  }

  leave(channel: string, how: "dropped" | "deliberate"): void {
    this.places.get(channel)?.seat.leave(how);
    if (!this.places.delete(channel) || this.places.size > 0) return;
    this.#core.connections.exit(this);
    this.#forget();
  }

  tick(now: number): void {
    for (const [channel, { principal, timeout, seenAt, polls }] of this.places) {
      if (principal.expires !== undefined && principal.expires <= now) {
        this.leave(channel, "dropped");
      } else if (polls === 0 && now - seenAt >= timeout) {
        this.#feed.announceTimeout(channel, this.member);
        this.leave(channel, "deliberate");
      }
    }
  }

  reauthorize(): void {
    const core = this.#core;
    for (const [channel, { principal }] of this.places) {
      if (!core.access.policy.mayRead(principal, channel) || !core.access.policy.hasPresence(channel))
        this.leave(channel, "deliberate");
    }
  }

  stopReading(): void {}

  end(ending: Ending): void {
    for (const channel of this.places.keys())
      this.leave(channel, ending === endings.restart ? "dropped" : "deliberate");
  }
}

export interface Sighting {
  readonly uuid: string | undefined;
  /** Names that the caller may read. Those without presence are passed over. */
  readonly names: readonly string[];
  /** New state, by channel. */
  readonly states: Readonly<Record<string, unknown>> | undefined;
}

export class Attendance {
  readonly #core: Core;
  readonly #feed: PresenceFeed;
  readonly #attendees = new Map<string, Attendee>();

  constructor(core: Core, feed: PresenceFeed) {
    this.#core = core;
    this.#feed = feed;
    core.cluster.handle(LEAVE, ({ key, channels }: { key: string; channels: string[] }) => {
      for (const channel of channels) this.#attendees.get(key)?.leave(channel, "deliberate");
    });
  }

  /** Joins or renews, and keeps the caller present at least until its request has been answered. */
  async see(call: Call, { uuid = call.principal.user, names, states = {} }: Sighting): Promise<void> {
    const { core, principal, response } = call;
    const channels = names.filter((name) => !isPresenceName(name) && core.access.policy.hasPresence(name));
    const timeout = numberIn(call, "heartbeat");
    if (uuid === undefined || channels.length === 0 || !core.connections.accepting || response.closed) return;

    const attendee = this.#attendee(call, uuid);
    const places: Place[] = [];
    // Ending does not renew a place that was left meanwhile, since clients leave while their last poll is still open.
    response.once("close", () => {
      for (const place of places) {
        place.polls--;
        place.seenAt = Date.now();
      }
    });
    const seat = async (channel: string) => {
      const state = Object.hasOwn(states, channel) && isObject(states[channel]) ? states[channel] : undefined;
      const place = attendee.places.get(channel) ?? attendee.take(channel, principal, state);
      places.push(place);
      place.polls++;
      place.principal = principal;
      if (timeout) place.timeout = Math.min(timeout, LONGEST_TIMEOUT_SECONDS) * 1000;
      await place.seat.taken;
      if (state) await place.seat.update(infoOf(principal, state));
    };
    await Promise.all(channels.map(seat));
  }

  /** Gives up the caller's seats on every node. */
  async leave({ principal, uuid = principal.user }: Call, channels: readonly string[]): Promise<void> {
    if (uuid === undefined || !channels.some((channel) => this.#core.access.policy.hasPresence(channel))) return;
    await this.#core.cluster.askAll(LEAVE, { key: keyOf(principal, uuid), channels });
  }

  #attendee(call: Call, uuid: string): Attendee {
    const key = keyOf(call.principal, uuid);
    let attendee = this.#attendees.get(key);
    if (!attendee) {
      this.#core.connections.admit(call.visit.address);
      this.#core.access.vet(call.principal);
      attendee = new Attendee(call, uuid, this.#feed, () => this.#attendees.delete(key));
      this.#attendees.set(key, attendee);
      this.#core.connections.enter(attendee);
    }
    return attendee;
  }
}
