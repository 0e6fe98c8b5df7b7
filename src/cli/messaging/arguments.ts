import { InvalidArgumentError } from "commander";
import { ConfigError } from "../../config/values.js";
import { messageOf } from "../../wire/errors.js";

/** Reads an option that counts something. */
export const wholeNumber =
  (least: number) =>
  (text: string): number => {
    if (/^\d{1,15}$/.test(text) && Number(text) >= least) return Number(text);
    throw new InvalidArgumentError(`It must be a whole number, ${least} or more.`);
  };

/** A name that can never work is a wrong call, not a failure. */
export function checkArgument(check: () => void): void {
  try {
    check();
  } catch (error) {
    throw new ConfigError(messageOf(error));
  }
}
