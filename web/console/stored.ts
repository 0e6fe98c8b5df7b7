/** A JSON value in the browser's storage. Where storage is blocked, the page works on without remembering. */
export function stored<Value>(storage: () => Storage, key: string) {
  return {
    read(): Value | undefined {
      try {
        return JSON.parse(storage().getItem(key) ?? "null") ?? undefined;
      } catch {
        return undefined;
      }
    },
    write(value: Value | undefined): void {
      try {
        if (value === undefined) storage().removeItem(key);
        else storage().setItem(key, JSON.stringify(value));
      } catch {}
    },
  };
}
