// Socket.IO's events and acks take any number of values. Everywhere else there is one.

class Spread {
  readonly values: readonly unknown[];

  constructor(values: readonly unknown[]) {
    this.values = values;
  }
}

/**
 * Several values as one answer or request. A Socket.IO client gets them as separate arguments, any other as an array.
 *
 *     socket.handle("divide", (a, b) => spread(Math.floor(a / b), a % b));
 */
export const spread = (...values: unknown[]): unknown => new Spread(values);

export function valuesOf(value: unknown): readonly unknown[] {
  if (value instanceof Spread) return value.values;
  return value === undefined ? [] : [value];
}

/** The values as a client of `protocol` can take them. */
export function fitTo(protocol: string, values: readonly unknown[]): readonly unknown[] {
  return values.length === 1 || protocol === "socketio" ? values : [values.length > 0 ? values : undefined];
}
