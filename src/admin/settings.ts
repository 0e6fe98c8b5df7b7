import { z } from "zod";
import type { Core } from "../core/core.js";
import { isObject } from "../wire/json.js";
import { adminRoute, question, searchText } from "./common.js";
import { describeRule, durationText } from "./explain.js";

const HIDDEN = "********";

/** Everything under such a key is hidden. It errs on the side of hiding, since new settings arrive unannounced. */
const SECRET_KEY = /secret|passw|passphrase|credential|headers|^command$|token$|(?<!routing)key$|keyId$/i;
const URL_PARTS = /^([a-z][\w+.-]*:\/\/)(.*@)?([^/?#]*)([^?#]*)(.*)$/is;

/** Credentials hide in a URL's user part and query, and a webhook's often in its path. */
function maskUrl(text: string, hidePath: boolean): string {
  const [, scheme, user, host, path = "", query] = URL_PARTS.exec(text) ?? [];
  if (!scheme) return text;
  // The pattern takes the last "@", which may lie in the path or query. Then what follows is no host.
  if (user && /[/?#]/.test(user)) return scheme + HIDDEN;
  const shownPath = hidePath && path.length > 1 ? `/${HIDDEN}` : path;
  return `${scheme}${user ? `${HIDDEN}@` : ""}${host}${shownPath}${query ? `?${HIDDEN}` : ""}`;
}

/** A copy of the settings that is safe to show. `path` holds the keys that lead to `value`. */
export function hideSecrets(value: unknown, path: readonly string[] = []): unknown {
  if (Array.isArray(value)) return value.map((each) => hideSecrets(each, path));
  if (isObject(value)) {
    // A parsed template holds its text in pieces too, which would not be recognised as a URL.
    if (Array.isArray(value.slots)) return hideSecrets(value.text, path);
    return Object.fromEntries(Object.entries(value).map(([key, each]) => [key, hideSecrets(each, [...path, key])]));
  }
  if (value === Number.POSITIVE_INFINITY) return "forever";
  if (typeof value !== "string") return value;
  return path.some((key) => SECRET_KEY.test(key)) ? HIDDEN : maskUrl(value, path[0] === "webhooks");
}

export function serveSettings(core: Core): void {
  const { api, config, secrets, access, cluster } = core;
  const settings = question(core, "settings", () => ({
    node: cluster.node.id,
    rules: access.policy.rules.map(describeRule),
    settings: hideSecrets({ ...config, ...secrets, heartbeat: durationText(config.heartbeat), channels: undefined }),
  }));

  api.route(
    {
      ...adminRoute,
      method: "GET",
      path: "/v1/admin/settings",
      summary: "The rules and settings in force on a node, with defaults filled in and secrets hidden",
      description: "A duration that is given as a number is in milliseconds.",
      query: z.object({ node: searchText.optional().describe("By default, the node that takes the request.") }),
      reply: z.object({ node: z.string(), rules: z.array(z.unknown()), settings: z.record(z.string(), z.unknown()) }),
    },
    ({ query }) => settings.ask(query.node ?? cluster.node.id),
  );
}
