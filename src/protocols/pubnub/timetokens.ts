// A timetoken is a stamp of the log. It is past 2^53, so it is a bigint here and digits on the wire.
import type { Core } from "../../core/core.js";
import { stampAt } from "../../log/entries.js";
import { badRequest } from "../requests.js";

/** How far this node's clock may run ahead of the one that stamps entries, with no message lost. */
const CLOCK_MARGIN_MS = 2000;

export const later = (a: bigint, b: bigint): bigint => (a > b ? a : b);

/** Undefined when it is absent or 0. */
export function parseTimetoken(what: string, digits: string | null | undefined): bigint | undefined {
  if (!digits) return undefined;
  if (!/^\d{1,18}$/.test(digits)) throw badRequest(`"${what}" must be a timetoken: Unix time in 100 ns, as 17 digits.`);
  return BigInt(digits) || undefined;
}

/** The time. It is a millisecond short, so that a message published right after it is later. */
export const now = ({ log }: Core): bigint => later(log.head.stamp, stampAt(Date.now() - 1));

/** A timetoken that parts what this node has been fed from all that is still to come. */
export const liveEdge = ({ log }: Core): bigint => later(log.head.stamp, stampAt(Date.now() - CLOCK_MARGIN_MS));
