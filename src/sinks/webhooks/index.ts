import { createHash } from "node:crypto";
import type { Core, Feature } from "../../core/core.js";
import type { WebhookConfig } from "../config.js";
import { createCursors } from "./cursors.js";
import type { Format } from "./format.js";
import { pusherFormat } from "./pusher.js";
import { standardFormat } from "./standard.js";
import { Webhook } from "./webhook.js";

/** A URL's path and query may be secrets, so the default name has only its host and a digest. */
function namesOf(configs: readonly WebhookConfig[]): string[] {
  const seen = new Map<string, number>();
  return configs.map(({ name, url }) => {
    const base = name ?? `${new URL(url).host}-${createHash("sha256").update(url).digest("hex").slice(0, 8)}`;
    const count = (seen.get(base) ?? 0) + 1;
    seen.set(base, count);
    return count > 1 ? `${base}-${count}` : base;
  });
}

function formatOf({ log, config: { protocols } }: Core, config: WebhookConfig): Format {
  if (config.format === "standard") return standardFormat(log, config.secret);
  // The configuration is refused unless one of the two has them.
  const { key = protocols.pusher?.key, secret = protocols.pusher?.secret } = config;
  return pusherFormat(key as string, secret as string);
}

function addMetrics({ metrics }: Core, webhooks: readonly Webhook[]): void {
  /** A webhook has no sample where `read` gives nothing. */
  const add = (
    kind: "gauge" | "counter",
    name: string,
    help: string,
    read: (webhook: Webhook) => number | undefined,
  ) => {
    const samples = () =>
      webhooks.flatMap((webhook) => {
        const value = read(webhook);
        return value === undefined ? [] : [[{ webhook: webhook.name }, value] as const];
      });
    metrics[kind](`tidewire_webhook_${name}`, help, samples, ["webhook"]);
  };
  const up = (webhook: Webhook) => (webhook.lag === undefined ? undefined : Number(webhook.report().state === "ok"));
  add("gauge", "up", "1 unless the last attempt failed. Only on the node that sends.", up);
  add("gauge", "lag", "Log entries since the last confirmed.", ({ lag }) => lag);
  add("counter", "events_total", "Events confirmed.", ({ delivered }) => delivered);
  add("counter", "failures_total", "Attempts that failed.", ({ failures }) => failures);
}

export const start: Feature = async (core) => {
  const names = namesOf(core.config.webhooks);
  const webhooks = core.config.webhooks.map(
    (each, index) => new Webhook(core, names[index] as string, each, formatOf(core, each)),
  );
  await createCursors(core.log, names);
  for (const webhook of webhooks) webhook.start();
  addMetrics(core, webhooks);
  core.reporters.push(() => webhooks.map((webhook) => webhook.report()));

  return async () => {
    await Promise.all(webhooks.map((webhook) => webhook.stop()));
  };
};
