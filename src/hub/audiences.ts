import { isPattern, isReserved } from "../wire/names.js";
import type { Encoder } from "./sink.js";

/** The members that get the same bytes for a message: they hear it through the same name, with the same encoder. */
export interface Audience<Member> {
  /** The channel or pattern that it is indexed under. */
  readonly key: string;
  /** The pattern that was subscribed to, if one was. It may be wider than the key. */
  readonly match: string | undefined;
  readonly encoder: Encoder<unknown>;
  readonly members: Set<Member>;
}

const NOBODY: readonly never[] = [];

/** Finds who hears a channel, in time that does not grow with the number of subscriptions. */
export class Audiences<Member> {
  /** Lists are replaced, never changed, so that a delivery may subscribe or unsubscribe. */
  readonly #byKey = new Map<string, readonly Audience<Member>[]>();
  /** How many patterns there are for each length of prefix. Only those lengths are looked up. */
  readonly #prefixLengths = new Map<number, number>();

  join(member: Member, key: string, match: string | undefined, encoder: Encoder<unknown>): Audience<Member> {
    const audiences = this.#byKey.get(key) ?? NOBODY;
    let audience = audiences.find((each) => each.encoder === encoder && each.match === match);
    if (!audience) {
      audience = { key, match, encoder, members: new Set() };
      this.#byKey.set(key, [...audiences, audience]);
      this.#countPrefix(key, 1);
    }
    audience.members.add(member);
    return audience;
  }

  leave(member: Member, audience: Audience<Member>): void {
    if (!audience.members.delete(member) || audience.members.size > 0) return;
    const rest = this.#byKey.get(audience.key)?.filter((each) => each !== audience);
    if (rest?.length) this.#byKey.set(audience.key, rest);
    else this.#byKey.delete(audience.key);
    this.#countPrefix(audience.key, -1);
  }

  of(channel: string): readonly Audience<Member>[] {
    let found = this.#byKey.get(channel) ?? NOBODY;
    if (this.#prefixLengths.size === 0) return found;
    for (const length of this.#prefixLengths.keys()) {
      if (length > channel.length || (length === 0 && isReserved(channel))) continue;
      const more = this.#byKey.get(`${channel.slice(0, length)}*`);
      if (more) found = found.length === 0 ? more : [...found, ...more];
    }
    return found;
  }

  *all(): Iterable<Audience<Member>> {
    for (const audiences of this.#byKey.values()) yield* audiences;
  }

  #countPrefix(key: string, change: number): void {
    if (!isPattern(key)) return;
    const count = (this.#prefixLengths.get(key.length - 1) ?? 0) + change;
    if (count > 0) this.#prefixLengths.set(key.length - 1, count);
    else this.#prefixLengths.delete(key.length - 1);
  }
}
