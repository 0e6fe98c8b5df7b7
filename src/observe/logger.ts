import { type Logger, pino } from "pino";

export type { Logger };

/** Logs go to standard error: readable on a terminal, and JSON anywhere else. */
export async function createLogger(level: string): Promise<Logger> {
  if (!process.stderr.isTTY) return pino({ level, formatters: { level: (level) => ({ level }) } }, process.stderr);
  const { default: pretty } = await import("pino-pretty");
  return pino({ level }, pretty({ destination: 2, sync: true, ignore: "pid,hostname", singleLine: true }));
}
