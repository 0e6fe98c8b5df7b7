import { z } from "zod";
import type { ChatData } from "../../client/messenger/types.js";
import type { Placement } from "../../log/store.js";
import { receiptSchema } from "../../rest/schemas.js";
import { TidewireError } from "../../wire/errors.js";
import { rawElements, rawMember } from "../../wire/json.js";
import { checkLabel } from "../../wire/names.js";
import { MAX_MESSAGES, MAX_REQUEST_BYTES, type Receipt } from "../../wire/protocol.js";
import { ROOMS, toOnline } from "../channels.js";
import { sendable } from "../files/catalog.js";
import type { Messenger } from "../messenger.js";
import { anyId, byId, done, offset } from "../shapes.js";
import { needMessage } from "./history.js";
import { toPayload } from "./payload.js";
import { checkReader, checkWriter } from "./rights.js";
import type { Composed } from "./writer.js";

const MAX_KEY_BYTES = 128;
const MAX_FILES = 20;

const outgoing = z.object({
  text: z.string().optional(),
  files: z.array(anyId).max(MAX_FILES).optional().describe("The ids of finished uploads to this room."),
  replyTo: offset.optional().describe("The offset of the message that this answers."),
  forward: z.object({ room: anyId, offset }).optional().describe("Copies a message, in place of `text` and `files`."),
  extra: z.unknown().optional().describe("Any JSON, for programs."),
  key: z
    .string()
    .optional()
    .describe("An idempotency key. Subscribers see it, so that the sender knows its own message."),
});

interface Letter {
  readonly message: z.output<typeof outgoing>;
  /** The message as it was sent. */
  readonly json: string;
  readonly key: unknown;
}

async function copyOf(
  messenger: Messenger,
  user: string,
  message: Letter["message"],
  from: { room: string; offset: number },
) {
  if ((message.text ?? message.files ?? message.extra) !== undefined) {
    throw new TidewireError("bad_request", 'With "forward", leave out "text", "files" and "extra".');
  }
  checkReader(messenger.directory, { user }, from.room);
  const { entry, deleted } = await needMessage(messenger, from.room, from.offset);
  if (deleted) throw new TidewireError("not_found", "That message was deleted.");
  const { text, files, extra, forwardedFrom = entry.user }: ChatData = JSON.parse(entry.data);
  return { data: { text, files, extra, forwardedFrom }, source: entry.data };
}

async function compose(
  messenger: Messenger,
  user: string,
  room: string,
  { message, json, key }: Letter,
): Promise<Composed> {
  const { text = "", replyTo, forward, extra } = message;
  if (key !== undefined) checkLabel("An idempotency key", key, MAX_KEY_BYTES);
  if (replyTo !== undefined) await needMessage(messenger, room, replyTo);
  const files = message.files?.length ? await sendable(messenger, user, room, message.files) : undefined;
  const { data, source } = forward
    ? await copyOf(messenger, user, message, forward)
    : { data: { text, files, extra }, source: json };
  const payload = toPayload(messenger, { ...data, replyTo, key: message.key }, source);
  const scopedKey = key === undefined ? undefined : `u${user}\u001f${key}`;
  return {
    draft: { channel: ROOMS + room, event: "message", user, data: payload, stored: true, key: scopedKey },
    files: data.files ?? [],
  };
}

/** All or none, in order. */
async function send(messenger: Messenger, user: string, room: string, letters: readonly Letter[]): Promise<Receipt[]> {
  const { publisher } = messenger.core;
  checkWriter(messenger.directory, user, room);
  const composed: Composed[] = [];
  let bytes = 0;
  for (const letter of letters) {
    // A short request can forward a lot.
    if (bytes > MAX_REQUEST_BYTES)
      throw new TidewireError("too_large", `A batch can hold ${MAX_REQUEST_BYTES} bytes. Send less.`);
    const next = await compose(messenger, user, room, letter);
    composed.push(next);
    bytes += next.draft.data.length;
  }
  const placements = await messenger.writer.write(room, user, composed);
  publisher.accepted += composed.length;
  return composed.map(({ draft }, index) => publisher.receipt(draft.channel, placements[index] as Placement));
}

export function serveSending(messenger: Messenger): void {
  const shared = { method: "POST", auth: "user", params: byId } as const;

  messenger.route(
    {
      ...shared,
      path: "/v1/rooms/{id}/messages",
      summary: "Send a message",
      headers: z.object({
        "Idempotency-Key": z.string().optional().describe("A repeat with the same key stores nothing."),
      }),
      body: outgoing,
      reply: receiptSchema,
    },
    async ({ params, body, text, visit }, { user }) => {
      const key = visit.request.headers["idempotency-key"] ?? body.key;
      return (await send(messenger, user, params.id, [{ message: body, json: text, key }]))[0];
    },
  );

  messenger.route(
    {
      ...shared,
      path: "/v1/rooms/{id}/messages/batch",
      summary: "Send several messages, in order, all or none",
      body: z.object({ messages: z.array(outgoing).min(1).max(MAX_MESSAGES) }),
      reply: z.object({ receipts: z.array(receiptSchema) }),
    },
    async ({ params, body, text }, { user }) => {
      const sources = rawElements(rawMember(text, "messages") ?? "[]");
      const letters = body.messages.map((message, index) => ({
        message,
        json: sources[index] ?? "{}",
        key: message.key,
      }));
      return { receipts: await send(messenger, user, params.id, letters) };
    },
  );

  messenger.route(
    { ...shared, path: "/v1/rooms/{id}/typing", summary: "Tell the room that you are typing", reply: done },
    async ({ params: { id } }, { user }) => {
      checkWriter(messenger.directory, user, id);
      await messenger.database.commit({ drafts: [toOnline(id, user, "typing", {})] });
      return {};
    },
  );
}
