// How far each webhook's receiver has confirmed, kept in the store so that any node can go on from there.
import { SERVER } from "../../access/principal.js";
import type { Lease } from "../../cluster/cluster.js";
import { locate } from "../../hub/history.js";
import type { Hub } from "../../hub/hub.js";
import type { Start } from "../../hub/sink.js";
import type { Log } from "../../log/log.js";

const schema = [["CREATE TABLE webhook_cursors (webhook TEXT PRIMARY KEY, confirmed TEXT NOT NULL)"]];

/** A webhook that is new starts at the head, before this node takes its first message. */
export async function createCursors(log: Log, webhooks: readonly string[]): Promise<void> {
  await log.store.migrate("webhooks", schema);
  const sql = "INSERT INTO webhook_cursors (webhook, confirmed) VALUES (?, ?) ON CONFLICT (webhook) DO NOTHING";
  const head = log.cursorAt(log.head.position);
  await log.append({ drafts: [], statements: webhooks.map((webhook) => ({ sql, parameters: [webhook, head] })) });
}

/**
 * Where a webhook goes on. A store that goes back in time takes the stored cursor with it, so only `received`, the
 * cursor that the caller remembers, can show that the receiver has events which are now lost.
 */
export async function findStart(hub: Hub, webhook: string, received: string | undefined): Promise<Start> {
  const sql = "SELECT confirmed FROM webhook_cursors WHERE webhook = ?";
  const [row] = await hub.log.store.query({ sql, parameters: [webhook] });
  await hub.log.store.sync();
  const start = await locate(hub, SERVER, [], { after: row?.confirmed as string | undefined });
  const wentBack = received !== undefined && (await hub.log.locate(received)).is === "reset";
  return wentBack ? { ...start, gap: "reset" } : start;
}

/** Rejects as `conflict` if the lease has passed on. */
export async function saveCursor(log: Log, webhook: string, cursor: string, { guard }: Lease): Promise<void> {
  const sql = `INSERT INTO webhook_cursors (webhook, confirmed) VALUES (?, ?)
    ON CONFLICT (webhook) DO UPDATE SET confirmed = excluded.confirmed`;
  await log.append({ drafts: [], statements: [...guard, { sql, parameters: [webhook, cursor] }] });
}
