// What every store does with entries: stamp them, and keep their optional parts in one column.
import type { Content, Entry, Placement, SqlValue, Statement } from "./store.js";

const TICKS_PER_MS = 10_000n;

export const stampAt = (time: number): bigint => BigInt(time) * TICKS_PER_MS;

export const timeOf = (stamp: bigint): number => Number(stamp / TICKS_PER_MS);

/** The clock may stand still or step back; stamps do neither. */
export function nextStamp(previous: bigint, now = Date.now()): bigint {
  const stamp = stampAt(now);
  return stamp > previous ? stamp : previous + 1n;
}

/** The one place that makes entries, so that all have one shape and the fan-out stays monomorphic. */
export function toEntry(
  content: Content,
  position: number,
  offset: number,
  stamp: bigint,
  time = timeOf(stamp),
): Entry {
  const { channel, data, event, user, encoding, meta } = content;
  return { channel, data, event, user, encoding, meta, position, offset, stamp, time };
}

/** A JSON object of the optional parts, or nothing at all if there are none. */
export function packAttributes({ event, user, encoding, meta }: Content): string {
  return (event ?? user ?? encoding ?? meta) === undefined ? "" : JSON.stringify({ event, user, encoding, meta });
}

export function unpackContent(channel: string, attributes: string, data: string): Content {
  return attributes === "" ? { channel, data } : { ...JSON.parse(attributes), channel, data };
}

/** Gives the time of the stamp that is `tick` after `stamp`, without the cost of dividing a `bigint` each time. */
export function clockFrom(stamp: bigint): (tick: number) => number {
  const time = timeOf(stamp);
  const ticks = Number(stamp % TICKS_PER_MS);
  return (tick) => time + Math.floor((ticks + tick) / 10_000);
}

/** A statement's parameters, with those that were only known at commit filled in. */
export function resolveParameters(
  { parameters = [] }: Statement,
  placementOf?: (draft: number) => Placement,
): SqlValue[] {
  return parameters.map((parameter) => {
    if (parameter === null || typeof parameter !== "object") return parameter;
    if (!placementOf) throw new Error("Only a statement of an append can name where a draft went.");
    const placement = placementOf(parameter.draft);
    return parameter.field === "time" ? timeOf(placement.stamp) : placement[parameter.field];
  });
}

/** A copy to keep. A slice of a string would keep the whole frame or batch that it came from in memory. */
export const detach = (text: string): string => Buffer.from(text).toString();
