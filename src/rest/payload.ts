import { MIMEType } from "node:util";
import type { Submission } from "../core/publisher.js";
import { bodyText } from "../http/body.js";
import { TidewireError } from "../wire/errors.js";
import { isJson, oneLine, parseJson } from "../wire/json.js";

export type Payload = Pick<Submission, "data" | "encoding" | "size">;

/** What `curl -d` sends, whatever the body is. */
const FORM_TYPE = "application/x-www-form-urlencoded";

function parseType(header: string): MIMEType {
  try {
    return new MIMEType(header);
  } catch {
    throw new TidewireError("bad_request", "Content-Type must be a media type, such as application/json.");
  }
}

/** A published body, read by its type. */
export function payloadOf(body: Buffer, contentType: string | undefined): Payload {
  const type = parseType(contentType || FORM_TYPE);
  const claimsJson = type.subtype === "json" || type.subtype.endsWith("+json");
  if (!claimsJson && type.type !== "text" && type.essence !== FORM_TYPE) {
    return { data: `"${body.toString("base64")}"`, encoding: "base64" };
  }
  const text = bodyText(body, type.params.get("charset") ?? undefined);
  if (claimsJson) parseJson(text);
  if (claimsJson || (type.type !== "text" && isJson(text))) return { data: oneLine(text) };
  return { data: JSON.stringify(text), size: Buffer.byteLength(text) };
}
