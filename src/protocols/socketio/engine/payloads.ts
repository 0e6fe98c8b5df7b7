// Engine.IO packets in the body of an HTTP request or reply. A text packet is a string that starts with its type,
// and a binary packet is the bytes of a message alone.
import type { Frames } from "../../../transports/run.js";
import { TidewireError } from "../../../wire/errors.js";

export type Revision = 3 | 4;

/** What a client's bodies look like. */
export interface Coding {
  readonly revision: Revision;
  /** It asked for bytes as base64. Revision 4 always has them so. */
  readonly base64: boolean;
  /** It is client 1.3, which reads only binary bodies unless it asked for base64, and encodes text as UTF-8 twice. */
  readonly antique: boolean;
}

type Packets = (string | Buffer)[];

const SEPARATOR = "\u001e";
const MESSAGE_BYTE = 4;
const END_OF_LENGTH = 0xff;
const MAX_LENGTH_DIGITS = 10;

const malformed = () => new TidewireError("bad_request", "That is not an Engine.IO payload.");

export function codingOf(revision: Revision, query: URLSearchParams): Coding {
  // Its cache buster, a time and a counter, is the only thing that tells client 1.3 from 2.x.
  const antique = revision === 3 && /^\d{10,}-\d+$/.test(query.get("t") ?? "");
  return { revision, base64: revision === 4 || query.has("b64"), antique };
}

/** In revision 3, a binary packet starts with its type, as a byte. */
export const withTypeByte = (bytes: Uint8Array): Buffer => Buffer.concat([Uint8Array.of(MESSAGE_BYTE), bytes]);

export function withoutTypeByte(packet: Buffer): Buffer {
  if (packet[0] !== MESSAGE_BYTE) throw malformed();
  return packet.subarray(1);
}

export function encodePayload(packets: Frames, { revision, base64, antique }: Coding): string | Buffer {
  if (revision === 4) return packets.map((packet) => asText(packet, "b")).join(SEPARATOR);
  if (!base64 && (antique || packets.some((packet) => typeof packet !== "string"))) return encodeBinary(packets);
  return packets
    .map((packet) => asText(packet, "b4"))
    .map((text) => (antique ? Buffer.from(text).toString("latin1") : text))
    .map((text) => `${text.length}:${text}`)
    .join("");
}

export function decodePayload(body: Buffer, isBinary: boolean, { revision, antique }: Coding): Packets {
  if (revision === 4) {
    return body
      .toString()
      .split(SEPARATOR)
      .map((text) => fromText(text, "b"));
  }
  if (isBinary) return decodeBinary(body);
  return splitByLength(body.toString()).map((text) => {
    return fromText(antique ? Buffer.from(text, "latin1").toString() : text, "b4");
  });
}

function asText(packet: string | Uint8Array, base64Mark: string): string {
  return typeof packet === "string" ? packet : base64Mark + Buffer.from(packet).toString("base64");
}

function fromText(text: string, base64Mark: string): string | Buffer {
  if (text.startsWith(base64Mark)) return Buffer.from(text.slice(base64Mark.length), "base64");
  if (!/^[0-6]/.test(text)) throw malformed();
  return text;
}

/** `<length>:<packet>`, repeated. Lengths count UTF-16 units. */
function splitByLength(body: string): string[] {
  const packets: string[] = [];
  const header = /(\d{1,10}):/y;
  while (header.lastIndex < body.length) {
    const length = header.exec(body)?.[1];
    const end = header.lastIndex + Number(length);
    if (length === undefined || end > body.length) throw malformed();
    if (end > header.lastIndex) packets.push(body.slice(header.lastIndex, end));
    header.lastIndex = end;
  }
  return packets;
}

/** For each packet: 0 for text or 1 for bytes, its length as one byte for each decimal digit, 0xFF, and the packet. */
function encodeBinary(packets: Frames): Buffer {
  return Buffer.concat(
    packets.flatMap((packet) => {
      const isText = typeof packet === "string";
      const bytes = isText ? Buffer.from(packet) : withTypeByte(packet);
      return [Uint8Array.of(isText ? 0 : 1, ...[...String(bytes.length)].map(Number), END_OF_LENGTH), bytes];
    }),
  );
}

function decodeBinary(body: Buffer): Packets {
  const packets: Packets = [];
  for (let at = 0; at < body.length; ) {
    const start = body.indexOf(END_OF_LENGTH, at) + 1;
    const digits = body.subarray(at + 1, Math.max(0, start - 1));
    if (digits.length === 0 || digits.length > MAX_LENGTH_DIGITS || digits.some((digit) => digit > 9)) {
      throw malformed();
    }
    const end = start + Number(digits.join(""));
    if (end > body.length) throw malformed();
    const packet = body.subarray(start, end);
    packets.push(body[at] === 0 ? fromText(packet.toString(), "b4") : withoutTypeByte(packet));
    at = end;
  }
  return packets;
}
