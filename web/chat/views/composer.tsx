import { useLayoutEffect, useRef, useState } from "preact/hooks";
import type { Chat } from "../model/chat.js";
import { post } from "../model/sending.js";
import { preview } from "./format.js";
import type { Intent } from "./message.js";
import { Icon, IconButton } from "./parts.js";

const TYPING_NOTICE_MS = 3000;
/** On a phone, Enter makes a new line, and the keyboard must not open unasked. */
const hasKeyboard = matchMedia("(hover: hover)").matches;

interface Props {
  chat: Chat;
  room: string;
  intent: Intent | undefined;
  files: File[];
  setFiles(files: File[]): void;
  clearIntent(): void;
}

export function Composer({ chat, room, intent, files, setFiles, clearIntent }: Props) {
  const thread = chat.thread(room);
  const editing = intent?.to === "edit" ? intent.message : undefined;
  const [text, setText] = useState(thread.draft);
  const input = useRef<HTMLTextAreaElement>(null);
  const noticedAt = useRef(0);

  useLayoutEffect(() => {
    setText(editing ? editing.data.text : thread.draft);
    if (hasKeyboard || intent) input.current?.focus();
  }, [intent, editing, thread]);

  function type(value: string): void {
    setText(value);
    if (editing) return;
    thread.draft = value;
    if (value === "" || !chat.connected || Date.now() - noticedAt.current < TYPING_NOTICE_MS) return;
    noticedAt.current = Date.now();
    chat.api.typing(room).catch(() => {});
  }

  function submit(event: Event): void {
    event.preventDefault();
    if (editing) {
      void chat.attempt(() => chat.api.edit(room, editing.offset, text.trim()).then(clearIntent));
    } else if (text.trim() !== "" || files.length > 0) {
      post(chat, room, { text: text.trim(), files, replyTo: intent?.message.offset });
      noticedAt.current = 0;
      type("");
      setFiles([]);
      clearIntent();
      input.current?.focus();
    }
  }

  function press(event: KeyboardEvent): void {
    if (event.key === "Escape") clearIntent();
    else if (event.key === "Enter" && hasKeyboard && !event.shiftKey && !event.isComposing) submit(event);
  }

  function pick(picker: HTMLInputElement): void {
    setFiles([...files, ...(picker.files ?? [])]);
    picker.value = "";
  }

  return (
    <form class="composer" onSubmit={submit}>
      {intent && (
        <div class="row">
          <div class="quote grow">
            <strong class="clip">{editing ? "Editing" : `Replying to ${chat.people.name(intent.message.user)}`}</strong>
            <span class="clip">{preview(thread.revised(intent.message).data)}</span>
          </div>
          <IconButton icon="close" label="Cancel" onClick={clearIntent} />
        </div>
      )}
      <div class="chips">
        {files.map((file) => (
          <span key={file} class="chip">
            <span class="clip">{file.name}</span>
            <IconButton
              icon="close"
              label={`Remove ${file.name}`}
              onClick={() => setFiles(files.filter((other) => other !== file))}
            />
          </span>
        ))}
      </div>
      <div class="entry">
        <label class="icon-button" title="Attach files">
          <Icon name="clip" />
          <input
            class="unseen"
            type="file"
            multiple
            aria-label="Attach files"
            onChange={({ currentTarget }) => pick(currentTarget)}
          />
        </label>
        <textarea
          ref={input}
          rows={Math.min(text.split("\n").length, 8)}
          dir="auto"
          aria-label="Message"
          placeholder="Message"
          title="*bold*  _italic_  `code`  > quote"
          value={text}
          onInput={({ currentTarget }) => type(currentTarget.value)}
          onKeyDown={press}
          onPaste={({ clipboardData }) => setFiles([...files, ...(clipboardData?.files ?? [])])}
        />
        <button type="submit" class="icon-button primary" aria-label="Send" title="Send">
          <Icon name={editing ? "check" : "send"} />
        </button>
      </div>
    </form>
  );
}
