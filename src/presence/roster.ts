import type { PresenceEvent, Presentee } from "../core/presence.js";
import type { Log } from "../log/log.js";
import type { Head } from "../log/store.js";
import type { Logger } from "../observe/logger.js";
import { factOf, type MemberFact, type Place, placeOf } from "./facts.js";
import type { Ledger } from "./ledger.js";

/** This node's copy of every channel's members: read from the ledger once, then kept up by the log's entries. */
export class Roster {
  readonly #channels = new Map<string, Map<Place, Presentee>>();
  readonly #listeners = new Set<(event: PresenceEvent) => void>();
  readonly #logger: Logger;
  /** What the log has said since a reading of the ledger began. */
  #meanwhile: MemberFact[] | undefined;

  constructor(logger: Logger) {
    this.#logger = logger;
  }

  count(channel: string): number {
    return this.#channels.get(channel)?.size ?? 0;
  }

  members(channel: string): Iterable<Presentee> {
    return this.#channels.get(channel)?.values() ?? [];
  }

  channels(): Iterable<string> {
    return this.#channels.keys();
  }

  find(channel: string, place: Place): Presentee | undefined {
    return this.#channels.get(channel)?.get(place);
  }

  watch(listener: (event: PresenceEvent) => void): () => void {
    this.#listeners.add(listener);
    return () => this.#listeners.delete(listener);
  }

  /** A fact that changes nothing tells nobody, so one may be applied twice. */
  apply(fact: MemberFact, { position, stamp }: Head): void {
    this.#meanwhile?.push(fact);
    const { op, channel, user, info, claimed } = fact;
    const place = placeOf(channel, fact);
    const members = this.#channels.get(channel) ?? new Map<Place, Presentee>();
    const before = members.get(place);
    if (op === "leave" ? !before : before && JSON.stringify(before.info) === JSON.stringify(info)) return;

    if (op === "leave") members.delete(place);
    else members.set(place, { user, info, claimed });
    if (members.size > 0) this.#channels.set(channel, members);
    else this.#channels.delete(channel);

    const type = op === "leave" ? op : before ? "update" : "join";
    this.#tell({ type, channel, user, info, claimed, count: members.size, position, stamp });
  }

  /** Reads the list afresh, and tells the watchers how it differs. One call at a time. */
  async load(ledger: Ledger, log: Log): Promise<void> {
    const truth = new Map<Place, MemberFact>();
    const meanwhile: MemberFact[] = [];
    this.#meanwhile = meanwhile;
    try {
      for await (const { place, info } of ledger.places()) {
        const fact = factOf("join", place, info);
        if ("user" in fact) truth.set(place, fact);
      }
      // The rows may be newer than the feed. Once it has caught up, a place's last entry is at least as new as its row.
      await log.store.sync();
    } finally {
      this.#meanwhile = undefined;
    }
    for (const fact of meanwhile) truth.set(placeOf(fact.channel, fact), fact);
    for (const [channel, members] of this.#channels) {
      for (const [place, member] of members) {
        if (!truth.has(place)) this.apply({ ...member, op: "leave", channel }, log.head);
      }
    }
    for (const fact of truth.values()) this.apply(fact, log.head);
  }

  #tell(event: PresenceEvent): void {
    for (const listener of this.#listeners) {
      try {
        listener(event);
      } catch (error) {
        this.#logger.error({ err: error, channel: event.channel }, "A presence event could not be passed on");
      }
    }
  }
}
