// What the admin routes share.
import { z } from "zod";
import type { Caller } from "../access/principal.js";
import type { Core } from "../core/core.js";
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

/** Leaves a line in the server's log for whatever an admin changes. */
export function logAction({ logger }: Core, { principal }: Caller, action: string, details: object = {}): void {
  logger.info({ by: principal.user ?? "API key", ...details }, action);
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
