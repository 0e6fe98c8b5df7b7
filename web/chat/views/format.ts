import type { ChatData } from "../../../src/client/messenger/index.js";
import { parseMarkup, plainText } from "../model/markup.js";

const DAY_MS = 86_400_000;
const PREVIEW_LENGTH = 300;

const clock = new Intl.DateTimeFormat(undefined, { timeStyle: "short" });
const longDate = new Intl.DateTimeFormat(undefined, { dateStyle: "long" });
const shortDate = new Intl.DateTimeFormat(undefined, { day: "numeric", month: "short" });

export const sameDay = (a: number, b: number): boolean => new Date(a).toDateString() === new Date(b).toDateString();

export const timeOfDay = (time: number): string => clock.format(time);

export const briefTime = (time: number): string => (sameDay(time, Date.now()) ? clock : shortDate).format(time);

export function dayName(time: number): string {
  if (sameDay(time, Date.now())) return "Today";
  return sameDay(time, Date.now() - DAY_MS) ? "Yesterday" : longDate.format(time);
}

export function fileSize(bytes: number): string {
  const power = Math.min(3, Math.floor(Math.log10(Math.max(bytes, 1)) / 3));
  return `${Number((bytes / 1000 ** power).toPrecision(3))} ${["B", "kB", "MB", "GB"][power]}`;
}

export function preview({ text, files = [], deleted }: ChatData): string {
  if (deleted) return "Deleted message";
  return plainText(parseMarkup(text.slice(0, PREVIEW_LENGTH))) || files.map(({ name }) => name).join(", ");
}
