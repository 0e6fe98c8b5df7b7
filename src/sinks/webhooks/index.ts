import { createHash } from "node:crypto";
import { ConfigError } from "../../config/values.js";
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
    if (count > 1 && name) throw new ConfigError(`Bad configuration: two webhooks have the name "${name}"`);
    return count > 1 ? `${base}-${count}` : base;
  });
}

function formatOf({ log, config: { protocols } }: Core, config: WebhookConfig, index: number): Format {
  if (config.format === "standard") return standardFormat(log, config.secret);
  const { key = protocols.pusher?.key, secret = protocols.pusher?.secret } = config;
  if (key && secret) return pusherFormat(key, secret);
  throw new ConfigError(`Bad configuration: "webhooks[${index}]" needs "protocols.pusher", or a "key" and a "secret"`);
}

export const start: Feature = async (core) => {
  const { config, log, metrics, reporters } = core;
  const names = namesOf(config.webhooks);
  const webhooks = config.webhooks.map(
    (each, index) => new Webhook(core, names[index] as string, each, formatOf(core, each, index)),
  );
  await createCursors(log, names);
  for (const webhook of webhooks) webhook.start();

  /** A webhook has no sample where `read` gives nothing. */
  const each = (read: (webhook: Webhook) => number | undefined) => () =>
    webhooks.flatMap((webhook) => {
      const value = read(webhook);
      return value === undefined ? [] : [[{ webhook: webhook.name }, value] as const];
    });
  const up = each((webhook) => (webhook.lag === undefined ? undefined : Number(webhook.report().state === "ok")));
  const labels = ["webhook"];
  metrics.gauge("tidewire_webhook_up", "1 unless the last attempt failed. Only on the node that sends.", up, labels);
  metrics.gauge(
    "tidewire_webhook_lag",
    "Log entries since the last confirmed.",
    each(({ lag }) => lag),
    labels,
  );
  metrics.counter(
    "tidewire_webhook_events_total",
    "Events confirmed.",
    each(({ delivered }) => delivered),
    labels,
  );
  metrics.counter(
    "tidewire_webhook_failures_total",
    "Attempts that failed.",
    each(({ failures }) => failures),
    labels,
  );
  reporters.push(() => webhooks.map((webhook) => webhook.report()));

  return async () => {
    await Promise.all(webhooks.map((webhook) => webhook.stop()));
  };
};
