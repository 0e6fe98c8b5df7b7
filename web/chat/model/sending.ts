import { randomId } from "../../../src/client/client.js";
import { messageOf } from "../../../src/wire/errors.js";
import type { Chat } from "./chat.js";
import type { Pending } from "./thread.js";

export interface Letter {
  readonly text: string;
  readonly files: readonly File[];
  readonly replyTo?: number | undefined;
}

export function post(chat: Chat, room: string, { text, files, replyTo }: Letter): void {
  const uploads = files.map((file) => ({ file, sent: 0 }));
  const pending = { key: randomId(), text, replyTo, uploads, stop: new AbortController() };
  chat.thread(room).pending.push(pending);
  void deliver(chat, room, pending);
}

/** Also for a second try, which resumes the uploads. The message stays pending until the sync brings it back. */
export async function deliver(chat: Chat, room: string, pending: Pending): Promise<void> {
  const { key, text, replyTo, uploads, stop } = pending;
  pending.error = undefined;
  chat.changed();
  try {
    const files = [];
    for (const upload of uploads) {
      const onProgress = ({ id, sent }: { id: string; sent: number }) => {
        Object.assign(upload, { id, sent });
        chat.changed();
      };
      files.push(await chat.api.upload(room, upload.file, { resume: upload.id, onProgress, signal: stop.signal }));
    }
    if (!stop.signal.aborted) await chat.api.send(room, { key, text, replyTo, files });
  } catch (error) {
    pending.error = messageOf(error);
    chat.changed();
  }
}

export function discard(chat: Chat, room: string, pending: Pending): void {
  const thread = chat.thread(room);
  pending.stop.abort();
  thread.pending = thread.pending.filter((other) => other !== pending);
  // If this fails, the server clears an unfinished upload away by itself.
  for (const { id } of pending.uploads) if (id) chat.api.deleteFile(id).catch(() => {});
  chat.changed();
}
