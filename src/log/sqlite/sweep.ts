import { forgetAt } from "../retention.js";
import type { Channel } from "./channels.js";
import type { Parts } from "./commit.js";
import { writeState } from "./format.js";
import { lengthOf, positionAt, timeAt } from "./runs.js";

// Channels that share blocks should be swept together, so that each block is written once. These bound one sweep.
const MAX_CHANNELS = 8192;
const MAX_ENTRIES = 128 * 1024;
const MAX_STRETCHES = 4096;
/** About as many positions as one block holds. */
const STRETCH = 128;

/** Removes some of what retention no longer keeps. Returns whether it found any channel to look at. */
export function sweep({ database, blocks, channels }: Parts, now: number, saveHead: () => void): boolean {
  const sql = "SELECT name FROM log_channels WHERE due IS NOT NULL AND due <= ? ORDER BY due LIMIT ?";
  const due = database.all<{ name: string }>(sql, now, MAX_CHANNELS).map(({ name }) => channels.get(name));
  if (due.length === 0) return false;
  // The blocks that show how far the log has got may be among those that go.
  channels.save(
    due.filter((channel) => channel.unsaved.length > 0),
    saveHead,
  );

  const positions: number[] = [];
  const stretches = new Set<number>();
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
        if (isKept || trimmed.removedOffset - channel.removedOffset >= share)
          return { ...trimmed, due: isKept ? expires : Math.min(expires, now) };
        trimmed.removedOffset++;
        trimmed.removedPosition = positionAt(run, index);
        positions.push(trimmed.removedPosition);
        stretches.add(Math.floor(trimmed.removedPosition / STRETCH));
      }
    }
    return trimmed;
  };

  try {
    database.transaction(() => {
      for (const channel of due) {
        if (stretches.size >= MAX_STRETCHES) break;
        const isEmpty = channel.lastOffset === channel.removedOffset;
        if (isEmpty && Number.isFinite(forgetAt(channel.name, now))) {
          database.run("DELETE FROM log_channels WHERE name = ?", channel.name);
          horizon = Math.max(horizon, channel.removedPosition);
        } else {
          const trimmed = trim(channel);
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
