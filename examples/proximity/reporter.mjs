// Takes location reports over HTTP, and queues them.
import { randomUUID } from "node:crypto";
import { json } from "node:stream/consumers";
import { LOCATIONS, send, ticksNow } from "./queues.mjs";
import { startService } from "./service.mjs";

const ROUTE = /^\/api\/members\/([\w-]+)\/locationreports$/;
const MAX_BODY_BYTES = 4096;

const isDegrees = (value, limit) => typeof value === "number" && Math.abs(value) <= limit;

export const startReporter = (channel, teamsUrl) =>
  startService(async (request) => {
    const MemberID = request.method === "POST" && ROUTE.exec(request.url)?.[1];
    if (!MemberID) return [404, { error: "POST to /api/members/{id}/locationreports." }];
    if (!(Number(request.headers["content-length"]) <= MAX_BODY_BYTES)) {
      return [413, { error: `A report needs a Content-Length of ${MAX_BODY_BYTES} at most.` }];
    }
    const { Latitude, Longitude, Origin = "unknown" } = (await json(request).catch(() => null)) ?? {};
    if (!isDegrees(Latitude, 90) || !isDegrees(Longitude, 180)) {
      return [400, { error: "Send JSON with Latitude and Longitude, in degrees." }];
    }
    const { teamID } = await (await fetch(`${teamsUrl}/members/${MemberID}/team`)).json();
    if (!teamID) return [404, { error: "That member is in no team." }];

    const report = { ReportID: randomUUID(), MemberID, Origin, Latitude, Longitude };
    await send(
      channel,
      { exchange: LOCATIONS, id: report.ReportID },
      { ...report, TeamID: teamID, RecordedTime: ticksNow() },
    );
    return [201, report];
  });
