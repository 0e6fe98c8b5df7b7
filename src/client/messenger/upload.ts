// The client's side of tus.
import { ClientError } from "../errors.js";
import type { Caller } from "./caller.js";
import { backOff, isPassing, path } from "./http.js";

const TUS = { "tus-resumable": "1.0.0" };
/** `fetch` tells nothing of an upload's progress, so chunks are sized to take about this long each. */
const CHUNK_MS = 700;
const SMALLEST_CHUNK = 128 * 1024;
const LARGEST_CHUNK = 16 * 1024 * 1024;
const CHUNK_TIMEOUT_MS = 120_000;
/** About five minutes of failures in a row. */
const MAX_FAILURES = 80;

export interface UploadOptions {
  /** Default: the `File`'s own. */
  name?: string;
  /** The id of an unfinished upload of the same file, to go on with. */
  resume?: string;
  onProgress?: (progress: { id: string; sent: number; size: number }) => void;
  signal?: AbortSignal;
}

const base64 = (text: string) => btoa(String.fromCharCode(...new TextEncoder().encode(text)));

async function begin(caller: Caller, room: string, file: Blob, name = (file as File).name ?? "file"): Promise<string> {
  const metadata = `room ${base64(room)},filename ${base64(name)},filetype ${base64(file.type)}`;
  const headers = { ...TUS, "upload-length": `${file.size}`, "upload-metadata": metadata };
  const response = await caller.fetch("/v1/files", { method: "POST", headers });
  return response.headers.get("location")?.split("/").at(-1) ?? "";
}

export async function upload(caller: Caller, room: string, file: Blob, options: UploadOptions): Promise<string> {
  const { size } = file;
  const signal = AbortSignal.any([caller.closing.signal, ...(options.signal ? [options.signal] : [])]);
  const id = options.resume ?? (await begin(caller, room, file, options.name));
  /** Undefined when only the server knows. */
  let sent = options.resume === undefined ? 0 : undefined;
  let chunk = SMALLEST_CHUNK;

  const step = (from: number | undefined) => {
    if (from === undefined) return { method: "HEAD", headers: TUS };
    const headers = { ...TUS, "upload-offset": `${from}`, "content-type": "application/offset+octet-stream" };
    return { method: "PATCH", headers, body: file.slice(from, from + chunk) };
  };

  for (let failures = 0; sent !== size; ) {
    if (signal.aborted) throw new ClientError("closed", "The upload was stopped.");
    const began = Date.now();
    try {
      const request = { ...step(sent), signal: AbortSignal.any([signal, AbortSignal.timeout(CHUNK_TIMEOUT_MS)]) };
      const { headers } = await caller.fetch(path`/v1/files/${id}`, request);
      if (sent !== undefined) failures = 0;
      else if (headers.get("upload-length") !== `${size}`)
        throw new ClientError("bad_request", "That upload is of another file.");
      sent = Number(headers.get("upload-offset"));
      chunk = Date.now() - began < CHUNK_MS ? Math.min(2 * chunk, LARGEST_CHUNK) : Math.max(chunk / 2, SMALLEST_CHUNK);
      options.onProgress?.({ id, sent, size });
    } catch (error) {
      const outOfStep = error instanceof ClientError && error.code === "conflict";
      if (!(outOfStep || isPassing(error)) || ++failures > MAX_FAILURES) throw error;
      [sent, chunk] = [undefined, SMALLEST_CHUNK];
      await backOff(failures, signal);
    }
  }
  return id;
}
