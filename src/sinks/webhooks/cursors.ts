// How far each webhook's receiver has confirmed, kept in the store so that any node can go on from there.
import type { Lease } from "../../cluster/cluster.js";
import type { Log } from "../../log/log.js";

const schema = [["CREATE TABLE webhook_cursors (webhook TEXT PRIMARY KEY, confirmed TEXT NOT NULL)"]];

/** A webhook that is new starts at the head, before this node takes its first message. */
export async function createCursors(log: Log, webhooks: readonly string[]): Promise<void> {
  await log.store.migrate("webhooks", schema);
  const sql = "INSERT INTO webhook_cursors (webhook, confirmed) VALUES (?, ?) ON CONFLICT (webhook) DO NOTHING";
  const head = log.cursorAt(log.head.position);
  await log.append({ drafts: [], statements: webhooks.map((webhook) => ({ sql, parameters: [webhook, head] })) });
}

/** There is none if the store has gone back to before the webhook was added. */
export async function loadCursor(log: Log, webhook: string): Promise<string | undefined> {
  const sql = "SELECT confirmed FROM webhook_cursors WHERE webhook = ?";
  const [row] = await log.store.query({ sql, parameters: [webhook] });
  return row?.confirmed as string | undefined;
}

/** Rejects as `conflict` if the lease has passed on. */
export async function saveCursor(log: Log, webhook: string, cursor: string, { guard }: Lease): Promise<void> {
  const sql = `INSERT INTO webhook_cursors (webhook, confirmed) VALUES (?, ?)
    ON CONFLICT (webhook) DO UPDATE SET confirmed = excluded.confirmed`;
  await log.append({ drafts: [], statements: [...guard, { sql, parameters: [webhook, cursor] }] });
}
