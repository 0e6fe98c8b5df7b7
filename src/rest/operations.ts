import { z } from "zod";
import { scraper } from "../cluster/metrics.js";
import type { Core } from "../core/core.js";
import { version } from "../core/files.js";
import { describeApi } from "../http/openapi.js";
import { sendText } from "../http/respond.js";
import { TidewireError } from "../wire/errors.js";

const probe = { method: "GET", tag: "Operations", auth: "open", unmetered: true } as const;
const okSchema = z.object({ ok: z.literal(true) });

export function addOperations({ api, access, connections, log, metrics, cluster }: Core): void {
  const scrape = scraper(cluster, metrics.registry);

  api.route({ ...probe, path: "/healthz", summary: "Whether the process is alive", reply: okSchema }, () => ({
    ok: true,
  }));

  api.route({ ...probe, path: "/readyz", summary: "Whether to send it clients", reply: okSchema }, () => {
    if (!connections.accepting) throw new TidewireError("unavailable", "This server takes no new connections now.");
    if (!log.store.healthy) throw new TidewireError("unavailable", "The store cannot be reached or written to.");
    return { ok: true };
  });

  let document: string | undefined;
  api.route({ ...probe, path: "/v1/openapi.json", summary: "This document", reply: "application/json" }, () => {
    document ??= JSON.stringify(describeApi(api.routes, version));
    return document;
  });

  api.route(
    {
      method: "GET",
      path: "/metrics",
      tag: "Operations",
      summary: "Prometheus metrics",
      auth: "admin",
      reply: "text/plain",
    },
    async ({ response }) => {
      sendText(response, 200, await scrape(), metrics.registry.contentType);
      return undefined;
    },
  );

  api.route(
    {
      method: "POST",
      path: "/v1/revocations",
      tag: "Access",
      summary: "Revoke a user's tokens",
      description: "Ends the user's connections on every node, and refuses their tokens whose `iat` is not later.",
      auth: "admin",
      body: z.object({ user: z.string() }),
      reply: z.object({ user: z.string() }),
    },
    async (call) => {
      const { user } = call.body;
      await access.revocations.revoke(user);
      api.audit(call, "user.revoked", user);
      return { user };
    },
  );
}
