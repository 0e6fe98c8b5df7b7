// Socket.IO packets:  type [attachments -] [namespace ,] [ack id] [JSON]
// Incoming ones are read here rather than by socket.io-parser, which would turn a payload's digits into numbers.
import { Encoder, PacketType } from "socket.io-parser";
import type { Frame } from "../../transports/run.js";
import { TidewireError } from "../../wire/errors.js";
import { checkDepth, isObject } from "../../wire/json.js";
import type { Revision } from "./engine/payloads.js";
import { Engine } from "./engine/session.js";

/** What a 4.x client takes in one packet; past either, it drops the connection. We take as many attachments. */
const MAX_ATTACHMENTS = 10;
const MAX_ELEMENTS = 100;

const HEADER = /^(?:([0-3])|([56])(\d{1,2})-)(?:(\/[^,]*),?)?(\d{1,15})?/;

/** Names that a client would take for an event of its own, or for a parse error. */
const reservedEvents: Record<Revision, ReadonlySet<string>> = {
  4: new Set(["connect", "connect_error", "disconnect", "disconnecting", "newListener", "removeListener"]),
  3: new Set([
    ...["connect", "connect_error", "connect_timeout", "connecting", "disconnect", "error", "ping", "pong"],
    ...["reconnect", "reconnect_attempt", "reconnect_failed", "reconnect_error", "reconnecting"],
    // Client 1.3 keeps its listeners in a plain object.
    ...Object.getOwnPropertyNames(Object.prototype),
  ]),
};

export const isReservedEvent = (name: string, revision: Revision): boolean => reservedEvents[revision].has(name);

interface Addressed {
  readonly namespace: string;
}

export interface Connect extends Addressed {
  readonly type: PacketType.CONNECT;
  readonly auth: Record<string, unknown>;
  /** Old clients put a query after the namespace. */
  readonly query: URLSearchParams;
}

/** An event, whose first value is its name, or an ack. */
export interface Call extends Addressed {
  readonly type: PacketType.EVENT | PacketType.ACK;
  readonly id: number | undefined;
  /** The values as they were sent, and parsed. In both, attachments are placeholders. */
  readonly json: string;
  readonly values: unknown[];
  readonly attachments: Buffer[];
}

export type Packet = Connect | Call | (Addressed & { readonly type: PacketType.DISCONNECT });

const malformed = (what: string) => new TidewireError("bad_request", `That is not a Socket.IO packet: ${what}.`);

function parseData(json: string): unknown {
  try {
    return json === "" ? undefined : JSON.parse(json);
  } catch {
    throw malformed("its JSON is broken");
  }
}

function parse(text: string): { packet: Packet; attachments: number } {
  const header = HEADER.exec(text);
  if (!header) throw malformed("its type is unknown");
  const [{ length }, plainType, binaryType, count = "0", address = "/", id] = header;
  const mark = address.indexOf("?");
  const namespace = mark < 0 ? address : address.slice(0, mark);
  const json = text.slice(length);
  const data = parseData(json);

  if (plainType === "1") return { packet: { type: PacketType.DISCONNECT, namespace }, attachments: 0 };
  if (plainType === "0") {
    if (data !== undefined && !isObject(data)) throw malformed("auth must be an object");
    checkDepth(json);
    const query = new URLSearchParams(address.slice(namespace.length));
    return { packet: { type: PacketType.CONNECT, namespace, auth: data ?? {}, query }, attachments: 0 };
  }

  const type = plainType === "2" || binaryType === "5" ? PacketType.EVENT : PacketType.ACK;
  if (!Array.isArray(data)) throw malformed("its data must be an array");
  if (type === PacketType.EVENT && typeof data[0] !== "string" && typeof data[0] !== "number") {
    throw malformed("an event needs a name");
  }
  if (Number(count) > MAX_ATTACHMENTS) throw malformed(`it can have ${MAX_ATTACHMENTS} attachments`);
  const packet: Call = { type, namespace, id: id ? Number(id) : undefined, json, values: data, attachments: [] };
  return { packet, attachments: Number(count) };
}

/** Joins packets with the binary messages that follow them. */
export class PacketReader {
  readonly #maxBytes: number;
  #partial: Call | undefined;
  #missing = 0;

  /** `maxBytes` bounds the attachments of one packet. */
  constructor(maxBytes: number) {
    this.#maxBytes = maxBytes;
  }

  get waiting(): boolean {
    return this.#partial !== undefined;
  }

  /** Returns a packet once it is whole. */
  read(message: string | Buffer): Packet | undefined {
    const partial = this.#partial;
    if (typeof message === "string") {
      if (partial) throw malformed("an attachment is missing");
      const { packet, attachments } = parse(message);
      if (attachments === 0) return packet;
      this.#partial = packet as Call;
      this.#missing = attachments;
      return undefined;
    }
    if (!partial) throw malformed("bytes came that no packet announced");
    partial.attachments.push(message);
    if (attachedBytes(partial) > this.#maxBytes) {
      throw new TidewireError("too_large", `A packet's attachments can hold ${this.#maxBytes} bytes. Send less.`);
    }
    if (--this.#missing > 0) return undefined;
    this.#partial = undefined;
    return partial;
  }
}

export const attachedBytes = ({ attachments }: Call): number =>
  attachments.reduce((sum, { length }) => sum + length, 0);

/** The bytes that `value` stands for, if it is a placeholder. */
export function attachmentOf(value: unknown, { attachments }: Call): Buffer | undefined {
  if (attachments.length === 0 || !isObject(value) || value._placeholder !== true) return undefined;
  const bytes = typeof value.num === "number" ? attachments[value.num] : undefined;
  if (!bytes) throw malformed("a placeholder names no attachment");
  return bytes;
}

/** A packet's values for the application, with bytes in place of placeholders. */
export function valuesOf(call: Call): unknown[] {
  checkDepth(call.json, 1);
  if (call.attachments.length === 0) return call.values;
  return JSON.parse(call.json, (_key, value) => {
    const bytes = attachmentOf(value, call);
    // A copy, since a small Buffer is a window on memory that others share.
    return bytes ? new Uint8Array(bytes) : value;
  });
}

const encoder = new Encoder();

/** The Engine.IO packets for one of ours. Throws if a client could not take it. */
export function encodePacket(type: PacketType, namespace: string, data?: unknown, id?: number): Frame {
  const [text, ...attachments] = encoder.encode({ type, nsp: namespace, data, id });
  if (attachments.length > MAX_ATTACHMENTS || (Array.isArray(data) && data.length > MAX_ELEMENTS)) {
    const limits = `${MAX_ELEMENTS} values and ${MAX_ATTACHMENTS} byte arrays`;
    throw new TidewireError("too_large", `A Socket.IO client takes ${limits} at a time. Send fewer.`);
  }
  return attachments.length === 0 ? Engine.message + text : [Engine.message + text, ...attachments.map(asBytes)];
}

/** A copy, since the frame is written later, and the application may reuse its buffer. */
function asBytes(binary: ArrayBuffer | ArrayBufferView): Buffer {
  const isView = ArrayBuffer.isView(binary);
  return Buffer.from(
    isView ? new Uint8Array(binary.buffer, binary.byteOffset, binary.byteLength) : new Uint8Array(binary),
  );
}
