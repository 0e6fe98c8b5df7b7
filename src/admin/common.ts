// What the admin routes share.
import { z } from "zod";
import type { Core } from "../core/core.js";
import type { Call } from "../http/api.js";
import { TidewireError } from "../wire/errors.js";

export const adminRoute = { tag: "Admin", auth: "admin" } as const;

export const pageLimit = z.coerce.number().int().min(1).max(1000).default(100);

export const searchText = z
  .string()
  .max(255)
  .refine((text) => !/\p{Cc}/u.test(text), "It cannot hold control characters.");

export const done = z.object({});

/** Something that each node can say about itself, or do to itself. */
export interface Question<Asked, Answer> {
  /** Nodes that do not answer in time are left out. */
  askAll(asked: Asked): Promise<{ node: string; answer: Answer }[]>;
  /** Rejects as `not_found` if the cluster has no such node. */
  ask(node: string, asked: Asked): Promise<Answer>;
}

export function question<Answer, Asked = void>(
  { cluster }: Core,
  name: string,
  answer: (asked: Asked) => Answer | Promise<Answer>,
): Question<Asked, Answer> {
  const kind = `admin.${name}`;
  cluster.handle(kind, answer);
  return {
    askAll: (asked) => cluster.askAll(kind, asked),
    async ask(node, asked) {
      if (node === cluster.node.id || (await cluster.nodes()).some(({ id }) => id === node)) {
        return cluster.ask(node, kind, asked);
      }
      throw new TidewireError("not_found", "No running node has this id. /v1/admin/overview lists the nodes.");
    },
  };
}

const ACTIONS = {
  "rules.reloaded": "The rules were reloaded",
  "node.drained": "A node is being drained",
  "node.resumed": "A node takes connections again",
  "workers.restarted": "The workers are being restarted",
  "connection.closed": "A connection was closed",
  "load_test.started": "A load test was started",
};

/** Notes what an admin changes, in the server's log and the audit log. */
export function logAction({ logger, api }: Core, call: Call, action: keyof typeof ACTIONS, target?: string): void {
  logger.info({ by: call.principal.user ?? "API key", target }, ACTIONS[action]);
  api.audit(call, action, target);
}

/** Whether any of `fields` holds `search`, which is in lower case. */
export function mentions(search: string, ...fields: (string | undefined)[]): boolean {
  return search === "" || fields.some((field) => field?.toLowerCase().includes(search));
}

export function sum<Item>(items: Iterable<Item>, read: (item: Item) => number): number {
  let total = 0;
  for (const item of items) total += read(item);
  return total;
}
