import type { Presence, PresenceEvent } from "../../core/presence.js";

/** Past this many members, a line for each join to each member would swamp the channel. */
const MAX_LISTED = 1000;
const SUMMARY_MS = 1000;

export interface Onlooker {
  /** `share` is the same for all who get this line. */
  show(channel: string, line: string, share: object): void;
}

interface Gallery {
  readonly onlookers: Set<Onlooker>;
  /** The list as JSON members, until it next changes. */
  fields: string | undefined;
  /** Joins or leaves were held back, so no more may be sent until a summary has been. */
  heldBack: boolean;
  summary: NodeJS.Timeout | undefined;
}

const instances = new WeakMap<Presence, Lists>();

/** Turns presence into native lines, each built once for all of a channel's subscribers on this node. */
export class Lists {
  readonly #presence: Presence;
  readonly #galleries = new Map<string, Gallery>();

  private constructor(presence: Presence) {
    this.#presence = presence;
    presence.watch((event) => this.#changed(event));
  }

  static of(presence: Presence): Lists {
    if (!instances.has(presence)) instances.set(presence, new Lists(presence));
    return instances.get(presence) as Lists;
  }

  add(channel: string, onlooker: Onlooker): void {
    const gallery = this.#galleries.get(channel);
    if (gallery) gallery.onlookers.add(onlooker);
    else
      this.#galleries.set(channel, {
        onlookers: new Set([onlooker]),
        fields: undefined,
        heldBack: false,
        summary: undefined,
      });
  }

  remove(channel: string, onlooker: Onlooker): void {
    const gallery = this.#galleries.get(channel);
    if (!gallery?.onlookers.delete(onlooker) || gallery.onlookers.size > 0) return;
    clearTimeout(gallery.summary);
    this.#galleries.delete(channel);
  }

  /** `"count":…,"members":[…]`, without the members if they are too many. */
  fields(channel: string): string {
    const gallery = this.#galleries.get(channel);
    if (gallery?.fields) return gallery.fields;
    const count = this.#presence.count(channel);
    const members = count > MAX_LISTED ? undefined : [...this.#presence.members(channel)];
    const fields = JSON.stringify({ count, members }).slice(1, -1);
    if (gallery) gallery.fields = fields;
    return fields;
  }

  summary(channel: string): string {
    return `{"op":"presence","channel":${JSON.stringify(channel)},${this.fields(channel)}}`;
  }

  #changed({ type, channel, user, info, claimed, count }: PresenceEvent): void {
    const gallery = this.#galleries.get(channel);
    if (!gallery) return;
    gallery.fields = undefined;
    gallery.heldBack ||= (type === "leave" ? count + 1 : count) > MAX_LISTED;
    if (type !== "update" && !gallery.heldBack) {
      tell(gallery, channel, JSON.stringify({ op: type, channel, user, info, claimed }));
      return;
    }
    gallery.summary ??= setTimeout(() => {
      gallery.summary = undefined;
      gallery.heldBack = false;
      tell(gallery, channel, this.summary(channel));
    }, SUMMARY_MS).unref();
  }
}

function tell({ onlookers }: Gallery, channel: string, line: string): void {
  const share = {};
  for (const onlooker of onlookers) onlooker.show(channel, line, share);
}
