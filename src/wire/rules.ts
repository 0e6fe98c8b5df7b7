// The `match` of a channel rule: a name, a pattern, or either with `{user}` in it.
import { isPattern, matches } from "./names.js";

export const USER_SLOT = "{user}";

/** The part of `channel` that stands where `match` has `{user}`, if `match` covers it. */
export function ownerOf(match: string, channel: string): string | undefined {
  const slot = match.indexOf(USER_SLOT);
  if (!matches(`${match.slice(0, slot)}*`, channel)) return undefined;
  const after = match.slice(slot + USER_SLOT.length);
  // The id ends at the first character of whatever follows it, so that no name has two owners.
  const end = after === "" ? channel.length : channel.indexOf(after.charAt(0), slot);
  if (end <= slot) return undefined;
  const rest = channel.slice(end);
  const fits = isPattern(after) ? rest.startsWith(after.slice(0, -1)) : rest === after;
  return fits ? channel.slice(slot, end) : undefined;
}

/** The first rule that covers `channel`, which is the one that decides. */
export function ruleFor<Rule extends { match: string }>(rules: readonly Rule[], channel: string): Rule | undefined {
  for (const rule of rules) {
    const { match } = rule;
    if (match.includes(USER_SLOT) ? ownerOf(match, channel) !== undefined : matches(match, channel)) return rule;
  }
  return undefined;
}
