// Outgoing WebSocket frames (RFC 6455, section 5.2). A server's are not masked, so the same bytes serve every socket.
import { type Frames, Framing } from "./run.js";

const TEXT = 0x81;
const BINARY = 0x82;
const PING = 0x89;

/** Every packed run ends in a ping of this size, which a link sends or leaves off. */
export const PING_BYTES = 2;

/** Lines are joined into frames of about this size, so that a client's own limit is never the one that is hit. */
const JOINED_FRAME_BYTES = 256 * 1024;

const headerBytes = (length: number) => (length < 126 ? 2 : length < 65536 ? 4 : 10);

function writeHeader(target: Buffer, at: number, type: number, length: number): number {
  target[at] = type;
  if (length < 126) {
    target[at + 1] = length;
    return at + 2;
  }
  target[at + 1] = length < 65536 ? 126 : 127;
  if (length < 65536) return target.writeUInt16BE(length, at + 2);
  return target.writeBigUInt64BE(BigInt(length), at + 2);
}

function pack(frames: Frames): Buffer {
  const lengths = frames.map((frame) => Buffer.byteLength(frame));
  const bytes = Buffer.allocUnsafe(lengths.reduce((sum, length) => sum + headerBytes(length) + length, PING_BYTES));
  let at = 0;
  frames.forEach((frame, index) => {
    const length = lengths[index] as number;
    at = writeHeader(bytes, at, typeof frame === "string" ? TEXT : BINARY, length);
    if (typeof frame !== "string") bytes.set(frame, at);
    else bytes.write(frame, at, length, length === frame.length ? "latin1" : "utf8");
    at += length;
  });
  writeHeader(bytes, at, PING, 0);
  return bytes;
}

function joinLines(lines: Frames): string[] {
  const frames: string[] = [];
  let frame = "";
  for (const line of lines as string[]) {
    if (frame !== "" && frame.length + line.length > JOINED_FRAME_BYTES) {
      frames.push(frame);
      frame = "";
    }
    frame = frame === "" ? line : `${frame}\n${line}`;
  }
  frames.push(frame);
  return frames;
}

/** One WebSocket message for each frame. */
export const separateMessages = new Framing(pack);

/** Text frames as the lines of one WebSocket message. */
export const joinedLines = new Framing((lines) => pack(lines.length === 1 ? lines : joinLines(lines)));
