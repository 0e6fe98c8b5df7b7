import type { ComponentChildren } from "preact";
import type { Paged, Resource } from "../hooks.js";
import { ErrorNote } from "./parts.js";

export interface Column<Item> {
  readonly title: string;
  readonly cell: (item: Item) => ComponentChildren;
  /** "wide" takes the spare width, and wraps. */
  readonly kind?: "number" | "wide" | "controls";
}

interface Props<Item> {
  label: string;
  columns: readonly Column<Item>[];
  /** Undefined while they load. */
  rows: readonly Item[] | undefined;
  keyOf: (item: Item, index: number) => string | number;
  empty?: ComponentChildren;
  /** Where the rows come from, for its errors and its pages. */
  source?: Resource<unknown> & Partial<Paged<unknown>>;
}

/** On a narrow screen each row becomes a card, whose cells show their column's title. */
export function Table<Item>({ label, columns, rows, keyOf, empty, source }: Props<Item>) {
  return (
    <>
      <ErrorNote error={source?.error} retry={source?.reload} />
      {!rows && !source?.error && <div class="empty loading">Loading…</div>}
      {rows?.length === 0 && !source?.error && empty}
      {rows && rows.length > 0 && (
        <div class="scroller">
          <table aria-label={label}>
            <thead>
              <tr>
                {columns.map(({ title, kind }) => (
                  <th key={title} scope="col" class={kind}>
                    <span>{title}</span>
                  </th>
                ))}
              </tr>
            </thead>
            <tbody>
              {rows.map((row, index) => (
                <tr key={keyOf(row, index)}>
                  {columns.map(({ title, cell, kind }) => (
                    <td key={title} class={kind} data-title={title}>
                      {cell(row)}
                    </td>
                  ))}
                </tr>
              ))}
            </tbody>
          </table>
        </div>
      )}
      {(source?.previous || source?.next) && (
        <div class="pager">
          <button type="button" class="small" aria-disabled={!source.previous} onClick={source.previous}>
            Previous
          </button>
          <button type="button" class="small" aria-disabled={!source.next} onClick={source.next}>
            Next
          </button>
        </div>
      )}
    </>
  );
}
