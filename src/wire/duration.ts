const units = { ms: 1, s: 1000, m: 60_000, h: 3_600_000, d: 86_400_000 } as const;

export const DURATION_HINT = 'a duration such as "500ms", "2s", "24h", "30d" or "forever"';

/** Milliseconds, `Infinity` for "forever", or undefined if `text` is not a duration. */
export function parseDuration(text: string): number | undefined {
  if (text === "forever") return Number.POSITIVE_INFINITY;
  const [, amount, unit] = /^(\d+(?:\.\d+)?)(ms|s|m|h|d)$/.exec(text) ?? [];
  return unit ? Math.round(Number(amount) * units[unit as keyof typeof units]) : undefined;
}
