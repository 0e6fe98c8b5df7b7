import { pino } from "pino";
import type { Logger } from "../observe/logger.js";

type Level = "debug" | "info" | "warn" | "error";

/** Called in pino's order, so a pino logger fits, as do Fastify's and `console`. */
export type ApplicationLogger = Record<Level, (fields: Record<string, unknown>, message: string) => void>;

/** Sends the server's log, from `level` up, to the application's. */
export function forwardTo(target: ApplicationLogger, level: string): Logger {
  const write = (line: string) => {
    const { level, msg, ...fields } = JSON.parse(line);
    (target[level as Level] ?? target.error).call(target, fields, msg);
  };
  return pino({ level, base: null, timestamp: false, formatters: { level: (level) => ({ level }) } }, { write });
}
