// A Glue frame is two letters, then a payload.
import type { Encoder } from "../../hub/sink.js";
import { isJson, isObject } from "../../wire/json.js";
import { badRequest } from "../requests.js";

export const Command = {
  init: "in",
  data: "cd",
  ping: "pi",
  pong: "po",
  close: "cl",
  invalid: "iv",
  dontReconnect: "dr",
} as const;

/** The newest client that is served: 1.9.1. */
const NEWEST = { major: 1, minor: 9, patch: 1 };
const SEMVER = /^(0|[1-9]\d*)\.(0|[1-9]\d*)\.(0|[1-9]\d*)(?:-[\w.-]+)?(?:\+[\w.-]+)?$/;

/** The name's length counts UTF-16 units, as glue.js does. */
export const dataFrame = (channel: string, data: string): string =>
  `${Command.data}${channel.length}&${channel}${data}`;

/** Reads the payload of a data frame. */
export function parseData(payload: string): { channel: string; data: string } {
  const header = /^(\d{1,9})&/.exec(payload);
  const end = header ? header[0].length + Number(header[1]) : Number.POSITIVE_INFINITY;
  if (!header || end > payload.length) {
    throw badRequest("Channel data must be the name's length, an ampersand, the name and the data.");
  }
  return { channel: payload.slice(header[0].length, end), data: payload.slice(end) };
}

/** Reads the payload of a client's handshake. Throws if it names no version. */
export function isSupported(payload: string): boolean {
  const hello: unknown = isJson(payload) && JSON.parse(payload);
  const version = isObject(hello) && typeof hello.version === "string" && SEMVER.exec(hello.version);
  if (!version) throw badRequest('The handshake must be like {"version":"1.9.1"}.');
  const [major, minor, patch] = version.slice(1).map(Number) as [number, number, number];
  return major === NEWEST.major && (minor < NEWEST.minor || (minor === NEWEST.minor && patch <= NEWEST.patch));
}

/** Strings as they are, which leaves bytes as base64, and the rest as JSON. A pattern's come on its own name. */
export const messageFrame: Encoder<string> = ({ channel, data }, match) =>
  dataFrame(match ?? channel, data.startsWith('"') ? JSON.parse(data) : data);

/** The same for a value of the application's. */
export function textOf(value: unknown): string {
  if (value instanceof Uint8Array) return Buffer.from(value).toString("base64");
  return typeof value === "string" ? value : (JSON.stringify(value) ?? "null");
}
