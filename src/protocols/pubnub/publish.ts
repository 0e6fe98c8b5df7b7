import type { Submission } from "../../core/publisher.js";
import { bodyText, readBody, requestLimit } from "../../http/body.js";
import type { Placement } from "../../log/store.js";
import { TidewireError } from "../../wire/errors.js";
import { oneLine, parseJson } from "../../wire/json.js";
import { type Call, ChannelsRefused, checkPlainChannel, flagIn, objectIn } from "./call.js";
import type { Extras } from "./envelopes.js";
import { claimant, isContested } from "./members.js";
import { now } from "./timetokens.js";

const sent = (timetoken: bigint) => `[1,"Sent","${timetoken}"]`;

async function payloadOf({ core, params, visit }: Call): Promise<string> {
  const json = params.message ?? bodyText(await readBody(visit.request, requestLimit(core.config.limits.messageBytes)));
  parseJson(json);
  return oneLine(json);
}

function senderOf({ core, principal, uuid }: Call, channel: string): Extras {
  if (uuid === undefined || principal.user !== undefined) return {};
  if (principal.trusted) return { uuid };
  return { claim: uuid, contested: isContested(core, channel, claimant(uuid)) || undefined };
}

function toSubmission(call: Call, channel: string, data: string): Submission {
  const { params, query } = call;
  const meta = objectIn(call, "meta") && oneLine(query.get("meta") as string);
  const signal = params.kind === "signal" || undefined;
  const extras: Extras = { ...senderOf(call, channel), meta, signal };
  return {
    channel,
    data,
    event: query.get("custom_message_type") || undefined,
    // No signature covers the body, so a signed request that is sent again must store nothing, whatever it carries.
    key: (query.has("requestid") && query.get("signature")) || undefined,
    meta: { pubnub: extras },
    transient: signal || query.get("store") === "0",
    size: Buffer.byteLength(data) + Buffer.byteLength(meta ?? ""),
  };
}

/** Serves publish, signal and fire. */
export async function publish(call: Call): Promise<string> {
  const { core, params } = call;
  const { channel } = params;
  checkPlainChannel(channel);
  try {
    core.publisher.checkAllowed(call, channel);
  } catch (error) {
    throw error instanceof TidewireError ? new ChannelsRefused(error, [channel]) : error;
  }
  await core.log.room();
  const submission = toSubmission(call, channel, await payloadOf(call));
  const draft = core.publisher.draft(call, submission);
  // A `fire` is meant for PubNub's Functions alone, and not for subscribers.
  if (submission.transient && flagIn(call, "norep")) return sent(now(core));
  const [placement] = await core.log.append({ drafts: [draft] });
  return sent((placement as Placement).stamp);
}
