import { forgetAt } from "../retention.js";
import type { Channel } from "./channels.js";
import type { Parts } from "./commit.js";
import { Footprint } from "./footprint.js";
import { writeState } from "./format.js";
import { lengthOf, positionAt, timeAt } from "./runs.js";

// Channels that share blocks should be swept together, so that each block is written once. These bound one sweep.
const MAX_CHANNELS = 8192;
const MAX_ENTRIES = 128 * 1024;
/** Channels in a row that had nothing left in the blocks that the sweep can afford. */
const MAX_MISSES = 256;

/** Removes some of what retention no longer keeps, writing about `maxBytes` at most. Returns whether any was due. */
export function sweep(
  { database, blocks, channels }: Parts,
  now: number,
  maxBytes: number,
  saveHead: () => void,
): boolean {
  const sql = "SELECT name FROM log_channels WHERE due IS NOT NULL AND due <= ? ORDER BY due LIMIT ?";
  const due = database.all<{ name: string }>(sql, now, MAX_CHANNELS).map(({ name }) => channels.get(name));
  if (due.length === 0) return false;
  // The blocks that show how far the log has got may be among those that go.
  channels.save(
    due.filter((channel) => channel.unsaved.length > 0),
    saveHead,
  );

  const positions: number[] = [];
  const footprint = new Footprint(database, maxBytes);
  const share = Math.ceil(MAX_ENTRIES / due.length);
  let { horizon } = channels;

  const trim = (channel: Channel): Channel => {
    const { maxAge, maxMessages } = channel.retention;
    const trimmed = { ...channel, due: forgetAt(channel.name, now) };
    for (const run of channels.runsAfter(channel, channel.removedPosition)) {
      for (let index = Math.max(0, channel.removedOffset + 1 - run.firstOffset); index < lengthOf(run); index++) {
        const isSurplus = channel.lastOffset - trimmed.removedOffset > maxMessages;
        const expires = timeAt(run, index) + (isSurplus ? 0 : maxAge);
        const isKept = !isSurplus && expires > now;
        if (isKept) return { ...trimmed, due: expires };
        if (trimmed.removedOffset - channel.removedOffset >= share || !footprint.add(positionAt(run, index)))
          return { ...trimmed, due: Math.min(expires, now) };
        trimmed.removedOffset++;
        trimmed.removedPosition = positionAt(run, index);
        positions.push(trimmed.removedPosition);
      }
    }
    return trimmed;
  };

  try {
    database.transaction(() => {
      let misses = 0;
      for (const channel of due) {
        if (misses >= MAX_MISSES) break;
        const isEmpty = channel.lastOffset === channel.removedOffset;
        if (isEmpty && Number.isFinite(forgetAt(channel.name, now))) {
          database.run("DELETE FROM log_channels WHERE name = ?", channel.name);
          horizon = Math.max(horizon, channel.removedPosition);
        } else {
          const trimmed = trim(channel);
          misses = trimmed.due <= now && trimmed.removedOffset === channel.removedOffset ? misses + 1 : 0;
          channels.writeRow(trimmed);
          channels.runs.dropThrough(channel.name, trimmed.removedPosition);
        }
      }
      blocks.remove(Float64Array.from(positions).sort());
      writeState(database, "horizon", horizon);
    });
    channels.horizon = horizon;
  } finally {
    blocks.forgetAll();
    for (const { name } of due) channels.evict(name);
  }
  return true;
}
