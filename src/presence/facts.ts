// What presence writes to the log, and how it names a place on a channel.
import type { Presentee } from "../core/presence.js";
import type { Draft } from "../log/store.js";

export const PRESENCE_CHANNEL = "@system.presence";

export type MemberFact = { readonly op: "join" | "leave" | "update"; readonly channel: string } & Presentee;

/** The payload of an entry of the presence channel. */
export type Fact =
  | MemberFact
  | { readonly op: "occupied" | "vacated"; readonly channel: string }
  /** Some of this node's seats were taken away, because it seemed to be gone. */
  | { readonly op: "swept"; readonly node: string };

/** A channel, a tab, a letter for the kind of place, and a user. Names hold no tabs. */
export type Place = string;

const VERIFIED = "u";
const CLAIMED = "c";
/** Sorts after the others, so that a sweep vacates a channel after its members have left. */
const ANYONE = "z";

export const placeOf = (channel: string, { user, claimed }: Presentee): Place =>
  `${channel}\t${claimed ? CLAIMED : VERIFIED}${user}`;

/** The place that a node holds while it has any subscriber on the channel. */
export const occupancyOf = (channel: string): Place => `${channel}\t${ANYONE}`;

/** What it means when a place is first held, changes its `info` (JSON, or "" for none), or is last let go. */
export function factOf(op: MemberFact["op"], place: Place, info: string): Fact {
  const tab = place.indexOf("\t");
  const channel = place.slice(0, tab);
  const kind = place[tab + 1];
  if (kind === ANYONE) return { op: op === "leave" ? "vacated" : "occupied", channel };
  return {
    op,
    channel,
    user: place.slice(tab + 2),
    info: info === "" ? undefined : JSON.parse(info),
    claimed: kind === CLAIMED || undefined,
  };
}

export const draftOf = (fact: Fact): Draft => ({ channel: PRESENCE_CHANNEL, data: JSON.stringify(fact), stored: true });
