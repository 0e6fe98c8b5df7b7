// The kinds of value that every part's settings share.
import { z } from "zod";
import { DURATION_HINT, parseDuration } from "../wire/duration.js";
import { messageOf } from "../wire/errors.js";
import { checkChannelOrPattern } from "../wire/names.js";

/** The longest delay that `setTimeout` honours. */
const LONGEST_TIMER = 2 ** 31 - 1;

/** Text like "30d", read as milliseconds. "forever" is `Infinity`. */
export const duration = z.string({ error: `must be ${DURATION_HINT}` }).transform((text, context) => {
  const milliseconds = parseDuration(text);
  if (milliseconds === undefined) context.addIssue(`must be ${DURATION_HINT}`);
  return milliseconds ?? z.NEVER;
});

/** A duration that a timer can wait for. */
export const delay = duration.refine((milliseconds) => milliseconds <= LONGEST_TIMER, "must be 24 days at most");

/** Also takes digits as text, which is what `${NAME}` and flags give. */
export const count = z
  .union([z.number(), z.string().regex(/^\d+$/).transform(Number)], { error: "must be a whole number" })
  .pipe(z.int("must be a whole number").min(0, "cannot be negative"));

export const port = count.pipe(z.number().max(65535, "must be 65535 at most"));

export const text = z.string().min(1, "cannot be empty");

export const url = (...schemes: string[]) =>
  z.string().refine((value) => URL.canParse(value) && schemes.includes(new URL(value).protocol.slice(0, -1)), {
    error: `must be a URL that starts with ${schemes.map((scheme) => `${scheme}://`).join(" or ")}`,
  });

export const channelOrPattern = z.string().superRefine((name, context) => {
  try {
    checkChannelOrPattern(name);
  } catch (error) {
    context.addIssue(`is not valid. ${messageOf(error)}`);
  }
});

/** A wrong setting or call. The command line prints its message alone, and exits with 2. */
export class ConfigError extends Error {
  override readonly name = "ConfigError";
}
