import { usePages } from "../../hooks.js";
import { withQuery } from "../../http.js";
import type { Query } from "../../route.js";

type Page<Item> = { more: boolean } & Record<string, Item[]>;

/** The messenger's lists hold their items under `field`, and go on from the id of the last. */
export function useList<Item extends { id: string }>(
  route: string,
  field: string,
  from: "after" | "before",
  query: Query = {},
) {
  const source = usePages<Page<Item>>(
    withQuery(route, { ...query, limit: 50 }),
    from,
    (page) => page.more && page[field]?.at(-1)?.id,
  );
  return { source, rows: source.value?.[field], keyOf: ({ id }: Item) => id };
}
