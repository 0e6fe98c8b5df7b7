export const NONE = "–";

const whole = new Intl.NumberFormat("en", { maximumFractionDigits: 0 });
const threeDigits = new Intl.NumberFormat("en", { maximumSignificantDigits: 3 });
const short = new Intl.NumberFormat("en", { notation: "compact", maximumSignificantDigits: 3 });
const clockOptions = { hour: "2-digit", minute: "2-digit", second: "2-digit", hourCycle: "h23" } as const;
const seconds = new Intl.DateTimeFormat("en", clockOptions);
const thousandths = new Intl.DateTimeFormat("en", { ...clockOptions, fractionalSecondDigits: 3 });
const dated = new Intl.DateTimeFormat("en", { ...clockOptions, year: "numeric", month: "short", day: "numeric" });

export const count = (value: number): string => (value < 10 ? threeDigits : whole).format(value);

export const compact = (value: number): string => short.format(value);

export const plural = (value: number, noun: string): string => `${count(value)} ${noun}${value === 1 ? "" : "s"}`;

export function bytes(value: number): string {
  const power = Math.min(Math.floor(Math.log10(Math.max(value, 1) * 1.0005) / 3), 4);
  return `${threeDigits.format(value / 1000 ** power)} ${["B", "kB", "MB", "GB", "TB"][power]}`;
}

export function millis(value: number | undefined): string {
  if (value === undefined) return NONE;
  return value < 1000 ? `${threeDigits.format(value)} ms` : `${threeDigits.format(value / 1000)} s`;
}

/** A length of time, in its two largest units. */
export function span(milliseconds: number): string {
  const s = Math.max(0, Math.floor(milliseconds / 1000));
  const [m, h, d] = [Math.floor(s / 60), Math.floor(s / 3600), Math.floor(s / 86_400)];
  if (d > 0) return `${d}d ${h % 24}h`;
  if (h > 0) return `${h}h ${m % 60}m`;
  return m > 0 ? `${m}m ${s % 60}s` : `${s}s`;
}

export const clock = (time: number): string => seconds.format(time);

export const preciseClock = (time: number): string => thousandths.format(time);

/** A token may claim to expire later than any date. */
export const dateTime = (time: number): string =>
  Number.isNaN(new Date(time).getTime()) ? "never" : dated.format(time);

/** "lastDeliveredAt" becomes "last delivered at". */
export const words = (name: string): string => name.replace(/[A-Z]/g, (letter) => ` ${letter.toLowerCase()}`);

/** The first of each list that matches wins, since browsers claim to be each other. */
const BROWSERS = Object.entries({ Edg: "Edge", OPR: "Opera", Firefox: "Firefox", Chrome: "Chrome", Safari: "Safari" });
const SYSTEMS = Object.entries({
  Android: "Android",
  iPhone: "iOS",
  iPad: "iOS",
  Windows: "Windows",
  Mac: "macOS",
  Linux: "Linux",
});

export function deviceName(userAgent = ""): string {
  const browser = BROWSERS.find(([mark]) => userAgent.includes(`${mark}/`))?.[1];
  const system = SYSTEMS.find(([mark]) => userAgent.includes(mark))?.[1];
  if (browser) return system ? `${browser} on ${system}` : browser;
  return userAgent.split(" ")[0] || NONE;
}
