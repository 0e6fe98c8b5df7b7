// Outgoing WebSocket frames (RFC 6455, section 5.2). A server's are not masked, so the same bytes serve every socket.
import { joinLines } from "../wire/lines.js";
import { type Frames, Framing } from "./run.js";

const TEXT = 0x81;
const BINARY = 0x82;
const PING = 0x89;

/** Every packed run ends in a ping of this size, which a link sends or leaves off. */
export const PING_BYTES = 2;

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
  const lengths = new Array<number>(frames.length);
  let size = PING_BYTES;
  for (let index = 0; index < frames.length; index++) {
    const length = Buffer.byteLength(frames[index] as Frames[number]);
    lengths[index] = length;
    size += headerBytes(length) + length;
  }
  const bytes = Buffer.allocUnsafe(size);
  let at = 0;
  for (let index = 0; index < frames.length; index++) {
    const frame = frames[index] as Frames[number];
    const length = lengths[index] as number;
    at = writeHeader(bytes, at, typeof frame === "string" ? TEXT : BINARY, length);
    if (typeof frame !== "string") bytes.set(frame, at);
    else bytes.write(frame, at, length, length === frame.length ? "latin1" : "utf8");
    at += length;
  }
  writeHeader(bytes, at, PING, 0);
  return bytes;
}

/** One WebSocket message for each frame. */
export const separateMessages = new Framing(pack);

/** Text frames as the lines of a few WebSocket messages, each far below any client's own limit. */
export const joinedLines = new Framing((lines) => pack(lines.length === 1 ? lines : joinLines(lines as string[])));
