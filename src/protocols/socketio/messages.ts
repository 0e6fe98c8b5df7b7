// Between Socket.IO's events and the log's messages.
import type { Submission } from "../../core/publisher.js";
import type { Encoder } from "../../hub/sink.js";
import type { Log } from "../../log/log.js";
import type { Entry } from "../../log/store.js";
import type { Frame } from "../../transports/run.js";
import { TidewireError } from "../../wire/errors.js";
import { checkDepth, isObject, oneLine, rawElements, rawMember } from "../../wire/json.js";
import type { Revision } from "./engine/payloads.js";
import { attachmentOf, type Call, isReservedEvent } from "./packets.js";

/** Starts the names of the server's own events, which no publisher can imitate. */
export const NOTICE = "tidewire:";

/** An application may serve any number of namespaces. Past this many, newcomers share less. */
const MAX_CACHED_ENCODERS = 1000;

/** The event `(data, channel, cursor or null)`. The cursor is last, where a 4.x client looks for its offset. */
export function messageFrame(log: Log, namespace: string, event: string, entry: Entry): Frame {
  const start = `${namespace === "/" ? "" : `${namespace},`}[${JSON.stringify(event)}`;
  const end = `${JSON.stringify(entry.channel)},${entry.offset > 0 ? `"${log.cursorAt(entry.position)}"` : "null"}]`;
  if (!entry.encoding) return `42${start},${entry.data},${end}`;
  return [`451-${start},{"_placeholder":true,"num":0},${end}`, Buffer.from(entry.data.slice(1, -1), "base64")];
}

/** One encoder for all the clients of a revision and namespace, so that they share frames. */
export class Encoders {
  readonly #log: Log;
  readonly #cache = new Map<string, Encoder<Frame>>();

  constructor(log: Log) {
    this.#log = log;
  }

  for(revision: Revision, namespace: string): Encoder<Frame> {
    const key = revision + namespace;
    const cached = this.#cache.get(key);
    if (cached) return cached;
    const encoder: Encoder<Frame> = (entry) => {
      const { event } = entry;
      const usable = event !== undefined && !isReservedEvent(event, revision) && !event.startsWith(NOTICE);
      return messageFrame(this.#log, namespace, usable ? event : "message", entry);
    };
    if (this.#cache.size >= MAX_CACHED_ENCODERS) this.#cache.clear();
    this.#cache.set(key, encoder);
    return encoder;
  }
}

/** Reads `emit("publish", { channel, data, event, key })`. */
export function submissionOf(call: Call): Submission {
  const fields = call.values[1];
  if (!isObject(fields) || fields.data === undefined) {
    throw new TidewireError("bad_request", 'Publish with emit("publish", { channel, data }).');
  }
  const { channel } = fields;
  const event = fields.event ?? undefined;
  const key = fields.key ?? undefined;
  const bytes = attachmentOf(fields.data, call);
  if (bytes) return { channel, event, key, data: `"${bytes.toString("base64")}"`, encoding: "base64" };
  if (call.attachments.length > 0) {
    throw new TidewireError("bad_request", 'A message is JSON or bytes. Make the bytes the whole of "data".');
  }
  const data = rawMember(rawElements(call.json)[1] as string, "data") as string;
  checkDepth(data);
  return { channel, event, key, data: oneLine(data) };
}
