// Answers "why did this not arrive?" by asking the same code that the protocols ask.
import type { IncomingMessage } from "node:http";
import { z } from "zod";
import type { Rule } from "../access/config.js";
import type { Action, Policy } from "../access/policy.js";
import type { Principal } from "../access/principal.js";
import type { Core } from "../core/core.js";
import { TidewireError } from "../wire/errors.js";
import { checkChannelOrPattern, isPattern, isReserved, matches } from "../wire/names.js";
import { adminRoute } from "./common.js";
import { type Explanation, explanationShape, type RuleInfo, type VerdictInfo } from "./shapes.js";

const UNITS = Object.entries({ d: 86_400_000, h: 3_600_000, m: 60_000, s: 1000 });

/** As it would be written in the configuration. */
export function durationText(milliseconds: number): string {
  if (!Number.isFinite(milliseconds)) return "forever";
  const [unit, size] = UNITS.find(([, size]) => milliseconds >= size && milliseconds % size === 0) ?? ["ms", 1];
  return `${milliseconds / size}${unit}`;
}

export function describeRule({ history, ...rule }: Rule, index: number): RuleInfo {
  return { index, ...rule, history: history && { ...history, maxAge: durationText(history.maxAge) } };
}

export function describeRuleFor(policy: Policy, channel: string): RuleInfo | undefined {
  const rule = isReserved(channel) ? undefined : policy.ruleFor(channel);
  return rule && describeRule(rule, policy.rules.indexOf(rule));
}

function judge(policy: Policy, principal: Principal, action: Action, name: string): VerdictInfo {
  if (!isPattern(name)) {
    const verdict = policy.decide(principal, action, name);
    const grant = isReserved(name) ? undefined : principal[action].find((each) => matches(each, name));
    return { ...verdict, grant };
  }
  if (action === "publish") return { allowed: false, reason: "A message goes to one channel, never to a pattern." };
  const scope = policy.scope(principal, name);
  return scope
    ? { allowed: true, reason: "It delivers those of its channels that the subscriber could have named.", scope }
    : { allowed: false, reason: "No rule or grant opens any channel that it matches." };
}

/** An application's `authenticate` must see the token alone, and not the admin's own key or cookies. */
function bearing(token: string | undefined, request: IncomingMessage): IncomingMessage {
  const headers = token === undefined ? {} : { authorization: `Bearer ${token}` };
  return Object.create(request, { headers: { value: headers }, rawHeaders: { value: Object.entries(headers).flat() } });
}

export function serveExplanations({ api, access }: Core): void {
  api.route(
    {
      ...adminRoute,
      method: "POST",
      path: "/v1/admin/explain",
      summary: "Say whether a token may subscribe and publish to a channel, which rule decides, and why",
      body: z.object({
        channel: z.string().describe("A name or a pattern."),
        token: z.string().optional().describe("Leave it out to ask about an anonymous visitor."),
      }),
      reply: explanationShape,
    },
    async ({ body, visit }): Promise<Explanation> => {
      const { channel } = body;
      const { policy } = access;
      checkChannelOrPattern(channel);
      const token = body.token?.trim() || undefined;
      const rule = isPattern(channel) ? undefined : describeRuleFor(policy, channel);
      let principal: Principal;
      try {
        principal = await access.authenticate({ token, request: bearing(token, visit.request) });
      } catch (error) {
        if (!(error instanceof TidewireError) || error.code === "unavailable") throw error;
        const verdict = { allowed: false, reason: error.message };
        return { credential: "refused", rule, subscribe: verdict, publish: verdict };
      }
      return {
        credential: principal.trusted ? "apiKey" : principal.user === undefined ? "none" : "token",
        user: principal.user,
        expiresAt: principal.expires,
        rule,
        subscribe: judge(policy, principal, "subscribe", channel),
        publish: judge(policy, principal, "publish", channel),
      };
    },
  );
}
