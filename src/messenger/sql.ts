import type { PlacedValue, SqlValue, Statement } from "../log/store.js";
import type { TidewireError } from "../wire/errors.js";

type Value = SqlValue | boolean | undefined | PlacedValue | Statement;

const isStatement = (value: Value): value is Statement => typeof value === "object" && value !== null && "sql" in value;

/** Every value becomes a parameter, and a statement is spliced in. Flags become 0 or 1, and `undefined` NULL. */
export function sql(strings: readonly string[], ...values: Value[]): Statement {
  const parameters: (SqlValue | PlacedValue)[] = [];
  let text = strings[0] ?? "";
  for (const [index, value] of values.entries()) {
    if (isStatement(value)) parameters.push(...(value.parameters ?? []));
    else parameters.push(typeof value === "boolean" ? Number(value) : (value ?? null));
    text += (isStatement(value) ? value.sql : "?") + strings[index + 1];
  }
  return { sql: text, parameters };
}

/** Values or fragments with commas between them. There must be at least one. */
export const list = (values: readonly Value[]): Statement =>
  sql(["", ...values.slice(1).map(() => ", "), ""], ...values);

/** The fragment, or nothing if `value` was not given. */
export const given = (value: unknown, fragment: Statement): Statement => (value === undefined ? sql`` : fragment);

export const placed = (draft: number, field: PlacedValue["field"]): PlacedValue => ({ draft, field });

export interface Guard extends Statement {
  readonly refusal: TidewireError["code"];
}

/** Fails the whole commit with this error, unless the statement returns a row. */
export const guard = (statement: Statement, refusal: Guard["refusal"], orElse: string): Guard => ({
  ...statement,
  refusal,
  orElse,
});
