// Messages, gaps and pages as native clients see them, on every transport and in history.
import type { Polled } from "../hub/poll.js";
import type { Gap } from "../hub/sink.js";
import type { Log } from "../log/log.js";
import type { Entry } from "../log/store.js";
import { quoteLabel } from "../wire/names.js";
import type { GapNotice } from "../wire/protocol.js";

let lastTime = 0;
let lastTimeMember = "";

/** Whole batches share a time, and a number this large is slow to print. */
function timeMember(time: number): string {
  if (time !== lastTime) [lastTime, lastTimeMember] = [time, [',"time":', time].join("")];
  return lastTimeMember;
}

/** Written by hand, so that the payload goes in as the text that it was sent as. */
export function messageJson(log: Log, entry: Entry, match: string | undefined): string {
  let json = `{"op":"message","channel":${quoteLabel(entry.channel)}`;
  if (match !== undefined) json += `,"match":${JSON.stringify(match)}`;
  if (entry.offset > 0) json += `,"offset":${entry.offset},"cursor":"${log.cursorAt(entry.position)}"`;
  json += timeMember(entry.time);
  if (entry.event !== undefined) json += `,"event":${JSON.stringify(entry.event)}`;
  if (entry.user !== undefined) json += `,"user":${JSON.stringify(entry.user)}`;
  if (entry.encoding !== undefined) json += ',"encoding":"base64"';
  return `${json},"data":${entry.data}}`;
}

export function gapNotice({ channel, match, reason }: Gap): GapNotice {
  return { op: "gap", channel, match, reason };
}

export function pageJson(log: Log, { messages, gaps, next, more }: Polled): string {
  const items = messages.map(({ entry, match }) => messageJson(log, entry, match));
  const cursor = log.cursorAt(next.position, next.stamp);
  return `{"messages":[${items.join(",")}],"gaps":${JSON.stringify(gaps.map(gapNotice))},"cursor":"${cursor}","more":${more}}`;
}
