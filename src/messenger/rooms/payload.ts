import type { ChatData } from "../../client/messenger/types.js";
import { tooLarge } from "../../core/publisher.js";
import { TidewireError } from "../../wire/errors.js";
import { oneLine, rawMember } from "../../wire/json.js";
import { fitsInBytes } from "../../wire/names.js";
import type { Messenger } from "../messenger.js";

export const DELETED = JSON.stringify({ text: "", deleted: true } satisfies ChatData);

/** A message's payload. `extra` is copied as text from `source`, a JSON object, so that its numbers keep their digits. */
export function toPayload({ core }: Messenger, data: ChatData, source: string): string {
  const extra = data.extra === undefined ? undefined : rawMember(source, "extra");
  if (data.text.trim() === "" && !data.files && extra === undefined) {
    throw new TidewireError("bad_request", 'A message needs "text" that is not blank, or "files".');
  }
  const json = JSON.stringify({ ...data, extra: undefined });
  const payload = extra === undefined ? json : `${json.slice(0, -1)},"extra":${oneLine(extra)}}`;
  const limit = core.config.limits.messageBytes;
  if (limit > 0 && !fitsInBytes(payload, limit)) throw tooLarge(limit);
  return payload;
}
