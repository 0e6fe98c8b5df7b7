// Who may read and write what. Every protocol and route asks here.
import { intersect, isPattern, isReserved, matches } from "../wire/names.js";
import { ownerOf, ruleFor, USER_SLOT } from "../wire/rules.js";
import type { Rule } from "./config.js";
import type { Principal } from "./principal.js";

export type Action = "subscribe" | "publish";

export interface Verdict {
  readonly allowed: boolean;
  readonly reason: string;
}

/** Lets a part of the server open its own `@` channels to readers. */
export interface Keeper {
  readonly prefix: string;
  mayRead(principal: Principal, channel: string): boolean;
  /** The channels that a pattern under the prefix gives this principal now, or undefined to refuse it. */
  expand(principal: Principal, pattern: string): string[] | undefined;
}

const allow = (reason: string): Verdict => ({ allowed: true, reason });
const deny = (reason: string): Verdict => ({ allowed: false, reason });

const verdicts = {
  trusted: allow("The API key is above the rules."),
  granted: allow("The token grants it."),
  anyone: allow("The rule opens it to anyone."),
  users: allow("The rule opens it to every user."),
  owner: allow("The rule opens it to the user that it names."),
  kept: allow("The server opens this channel of its own to the user."),
  reserved: deny("Names that start with @ belong to the server."),
  notKept: deny("The server opens this channel of its own only to those whom it concerns, such as a room's members."),
  protectedName: deny("Names that start with private-, presence- or #server-to-user- need a token that grants them."),
  noRule: deny("No rule matches it, so it needs a token that grants it."),
  notGranted: deny("Its rule needs a token that grants it."),
  notUser: deny("Its rule needs a user's token."),
  notOwner: deny("Its rule opens it only to the user that it names."),
};

/** Stands for any ordinary ending of a name: no rule can spell it, since it is a control character. */
const ANY_ENDING = "\u0001";

/** Pusher applications rely on these being closed to anyone who holds no grant. */
export function isProtected(channel: string): boolean {
  return channel.startsWith("private-") || channel.startsWith("presence-") || channel.startsWith("#server-to-user-");
}

export class Policy {
  #rules: readonly Rule[];
  readonly #keepers: Keeper[] = [];
  /** A message asks about one channel many times in a row. */
  #lastChannel = "";
  #lastRule: Rule | undefined;

  constructor(rules: readonly Rule[]) {
    this.#rules = rules;
  }

  get rules(): readonly Rule[] {
    return this.#rules;
  }

  set rules(rules: readonly Rule[]) {
    this.#rules = rules;
    this.#lastChannel = "";
  }

  addKeeper(keeper: Keeper): void {
    this.#keepers.push(keeper);
  }

  ruleFor(channel: string): Rule | undefined {
    if (channel !== this.#lastChannel) {
      this.#lastRule = ruleFor(this.#rules, channel);
      this.#lastChannel = channel;
    }
    return this.#lastRule;
  }

  /** Pusher's presence channels have it by their name, whichever protocol subscribes. */
  hasPresence(name: string): boolean {
    if (isPattern(name) || isReserved(name)) return false;
    return name.startsWith("presence-") || this.ruleFor(name)?.presence === true;
  }

  decide(principal: Principal, action: Action, channel: string): Verdict {
    if (isReserved(channel)) {
      if (action === "publish") return verdicts.reserved;
      if (principal.trusted) return verdicts.trusted;
      const keeper = this.#keeperOf(channel);
      if (!keeper) return verdicts.reserved;
      return keeper.mayRead(principal, channel) ? verdicts.kept : verdicts.notKept;
    }
    if (principal.trusted) return verdicts.trusted;
    for (const grant of principal[action]) if (matches(grant, channel)) return verdicts.granted;
    if (isProtected(channel)) return verdicts.protectedName;

    const rule = this.ruleFor(channel);
    if (!rule) return verdicts.noRule;
    if (rule[action] === "granted") return verdicts.notGranted;
    if (rule.match.includes(USER_SLOT)) {
      return ownerOf(rule.match, channel) === principal.user ? verdicts.owner : verdicts.notOwner;
    }
    if (rule[action] === "anyone") return verdicts.anyone;
    return principal.user === undefined ? verdicts.notUser : verdicts.users;
  }

  mayRead(principal: Principal, channel: string): boolean {
    return this.decide(principal, "subscribe", channel).allowed;
  }

  /**
   * The narrowest names and patterns that cover all that `name` can deliver to `principal`; undefined if it is refused.
   * So `inbox.*` costs a user only their own inbox. Each message that a pattern yields must still pass `mayRead`.
   */
  scope(principal: Principal, name: string): string[] | undefined {
    if (!isPattern(name)) return this.mayRead(principal, name) ? [name] : undefined;
    if (principal.trusted) return [name];
    if (isReserved(name)) return this.#keeperOf(name)?.expand(principal, name);

    const opened = this.#rules.map(({ match }) => match.split(USER_SLOT).join(principal.user ?? ANY_ENDING));
    const parts = new Set<string>();
    for (const region of [...principal.subscribe, ...opened]) {
      const part = intersect(name, region);
      if (part && this.mayRead(principal, isPattern(part) ? part.slice(0, -1) + ANY_ENDING : part)) parts.add(part);
    }
    const patterns = [...parts].filter(isPattern);
    const widest = [...parts].filter(
      (part) => !patterns.some((other) => other !== part && intersect(other, part) === part),
    );
    return widest.length > 0 ? widest : undefined;
  }

  #keeperOf(name: string): Keeper | undefined {
    return this.#keepers.find(({ prefix }) => name.startsWith(prefix));
  }
}
