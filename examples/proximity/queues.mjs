import { randomUUID } from "node:crypto";

/** An exchange, so that the detector and the map each get every report. */
export const LOCATIONS = "memberlocations";
export const RECORDED = "memberlocationrecorded";
export const DETECTED = "proximitydetected";
export const DIRECTORY = "teamdirectory";

const TICKS_AT_UNIX_EPOCH = 621355968000000000n;

/** Times are .NET ticks, which a JavaScript number cannot hold. Tidewire passes their digits on unchanged. */
export const ticksNow = () => TICKS_AT_UNIX_EPOCH + BigInt(Date.now()) * 10_000n;

export async function declare(channel) {
  for (const queue of [RECORDED, DETECTED, DIRECTORY]) await channel.assertQueue(queue, { durable: false });
  await channel.assertExchange(LOCATIONS, "fanout");
  await channel.bindQueue(RECORDED, LOCATIONS, "");
}

/** `JSON.stringify`, for an object whose own fields may be bigints. */
function toJson(message) {
  if (Array.isArray(message)) return JSON.stringify(message);
  const write = (value) => (typeof value === "bigint" ? value : JSON.stringify(value));
  const fields = Object.entries(message).map(([name, value]) => `"${name}":${write(value)}`);
  return `{${fields.join(",")}}`;
}

/** Resolves once the broker has the message. Tidewire stores an id once, however often it is delivered. */
export function send(channel, { exchange = "", queue = "", id = randomUUID() }, message) {
  channel.publish(exchange, queue, Buffer.from(toJson(message)), { messageId: id, contentType: "application/json" });
  return channel.waitForConfirms();
}
