// Reads location reports, and announces teammates who come near each other.
import { DETECTED, RECORDED, send, ticksNow } from "./queues.mjs";

const NEAR_KM = 30;
/** A pair must part this far to be announced again, or one on the edge would be announced at every step. */
const PARTED_KM = 33;
const FORGET_AFTER_MS = 5 * 60_000;
const EARTH_RADIUS_KM = 40_000 / (2 * Math.PI);

/** By the haversine formula, which unlike the law of cosines holds for two points that are the same. */
export function distanceKm(a, b) {
  const radians = (degrees) => (degrees * Math.PI) / 180;
  const haversine = (degrees) => Math.sin(radians(degrees) / 2) ** 2;
  const across = Math.cos(radians(a.Latitude)) * Math.cos(radians(b.Latitude)) * haversine(b.Longitude - a.Longitude);
  return 2 * EARTH_RADIUS_KM * Math.asin(Math.min(1, Math.sqrt(haversine(b.Latitude - a.Latitude) + across)));
}

export class Detector {
  #teams = new Map();
  #nearPairs = new Set();

  /** Returns an event for each teammate that this report has brought near. */
  observe({ TeamID, MemberID, Latitude, Longitude }, now = Date.now()) {
    if (!this.#teams.has(TeamID)) this.#teams.set(TeamID, new Map());
    const members = this.#teams.get(TeamID);
    const here = { Latitude, Longitude };
    const events = [];
    for (const [other, { location, seen }] of members) {
      if (other === MemberID) continue;
      const pair = [MemberID, other].sort().join();
      const distance = now - seen > FORGET_AFTER_MS ? Number.POSITIVE_INFINITY : distanceKm(here, location);
      if (distance >= PARTED_KM) this.#nearPairs.delete(pair);
      if (distance >= NEAR_KM || this.#nearPairs.has(pair)) continue;
      this.#nearPairs.add(pair);
      events.push({
        SourceMemberID: MemberID,
        TargetMemberID: other,
        TeamID,
        DetectionTime: ticksNow(),
        SourceMemberLocation: here,
        TargetMemberLocation: location,
        MemberDistance: distance,
      });
    }
    members.set(MemberID, { location: here, seen: now });
    return events;
  }
}

function readReport({ content }) {
  try {
    const report = JSON.parse(content);
    return Number.isFinite(report.Latitude) && Number.isFinite(report.Longitude) ? report : undefined;
  } catch {
    return undefined;
  }
}

export async function startDetector(channel) {
  const detector = new Detector();
  await channel.prefetch(100);
  await channel.consume(RECORDED, async (message) => {
    if (!message) throw new Error(`The queue ${RECORDED} was deleted.`);
    const report = readReport(message);
    if (!report) return channel.reject(message, false);
    await Promise.all(detector.observe(report).map((event) => send(channel, { queue: DETECTED }, event)));
    channel.ack(message);
  });
}
