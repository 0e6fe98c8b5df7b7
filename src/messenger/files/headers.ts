// The headers of uploads and downloads, to and from plain values.
import { extname } from "node:path";
import { TidewireError } from "../../wire/errors.js";

const MAX_NAME_LENGTH = 255;
const BYTES = "application/octet-stream";

/** What a browser shows, but never runs. Everything else is sent as bytes to save. */
const SHOWN_INLINE = new Map([
  [".png", "image/png"],
  [".jpg", "image/jpeg"],
  [".jpeg", "image/jpeg"],
  [".gif", "image/gif"],
  [".webp", "image/webp"],
  [".avif", "image/avif"],
  [".mp4", "video/mp4"],
  [".webm", "video/webm"],
  [".mp3", "audio/mpeg"],
  [".m4a", "audio/mp4"],
  [".ogg", "audio/ogg"],
  [".wav", "audio/wav"],
  [".weba", "audio/webm"],
]);

export function parseCount(name: string, header: unknown): number {
  if (typeof header === "string" && /^\d{1,15}$/.test(header)) return Number(header);
  throw new TidewireError("bad_request", `${name} must be a whole number of bytes.`);
}

/** tus metadata: pairs of a key and its value in base64, with commas between. */
export function parseMetadata(header: string): Map<string, string> {
  const pairs = header.split(",").filter((pair) => pair.trim() !== "");
  const entries = pairs.map((pair): [string, string] => {
    const [, key, value = ""] = /^(\S+)(?: ([A-Za-z0-9+/]*={0,2}))?$/.exec(pair.trim()) ?? [];
    if (!key) throw new TidewireError("bad_request", 'Upload-Metadata must be like "room <base64>,filename <base64>".');
    return [key, Buffer.from(value, "base64").toString()];
  });
  return new Map(entries);
}

export const formatMetadata = (metadata: Record<string, string>): string =>
  Object.entries(metadata)
    .map(([key, value]) => `${key} ${Buffer.from(value).toString("base64")}`)
    .join(",");

/** The name is never a path here, but may become one where it is saved. Direction marks could disguise its ending. */
export function cleanName(filename: string): string {
  const base = (filename.split(/[/\\]/).at(-1) ?? "").replace(/[\p{Cc}\p{Cs}\p{Bidi_Control}]/gu, "");
  const name = [...base].slice(-MAX_NAME_LENGTH).join("").trim();
  return /^\.*$/.test(name) ? "file" : name;
}

/** An uploader need not give a type. The name then decides, so that a picture still shows in an `<img>`. */
export function cleanType(type = "", name = ""): string {
  const given = /^[\w.+-]{1,100}\/[\w.+-]{1,100}(?=\s*(;|$))/.exec(type)?.[0].toLowerCase();
  return given ?? SHOWN_INLINE.get(extname(name).toLowerCase()) ?? BYTES;
}

export function presentation({ name, type }: { name: string; type: string }): Record<string, string> {
  const inline = [...SHOWN_INLINE.values()].includes(type);
  const ascii = name.replace(/[^\w .()+,-]/g, "_");
  const encoded = encodeURIComponent(name).replace(
    /['()*]/g,
    (mark) => `%${mark.charCodeAt(0).toString(16).toUpperCase()}`,
  );
  return {
    "content-type": inline ? type : BYTES,
    "content-disposition": `${inline ? "inline" : "attachment"}; filename="${ascii}"; filename*=UTF-8''${encoded}`,
    "content-security-policy": "sandbox; default-src 'none'; img-src 'self'; media-src 'self'",
    "x-content-type-options": "nosniff",
  };
}

/** One range of bytes, inclusive. A header of any other form is ignored, as HTTP allows. */
export function parseRange(
  header: string | undefined,
  size: number,
): { first: number; last: number } | "unsatisfiable" | undefined {
  const [, from = "", to = ""] = /^bytes=(\d*)-(\d*)$/i.exec(header ?? "") ?? [];
  if ((from === "" && to === "") || (from !== "" && to !== "" && Number(to) < Number(from))) return undefined;
  const first = from === "" ? Math.max(0, size - Number(to)) : Number(from);
  const last = from === "" || to === "" ? size - 1 : Math.min(Number(to), size - 1);
  return first <= last ? { first, last } : "unsatisfiable";
}
