import type { ChatMessage } from "../../../src/client/messenger/index.js";
import type { Chat, ListedRoom } from "../model/chat.js";
import { deliver, discard } from "../model/sending.js";
import type { Pending } from "../model/thread.js";
import { FileLabel, FileView, Text } from "./content.js";
import { preview, timeOfDay } from "./format.js";
import { hueOf, Icon, IconButton, type IconName } from "./parts.js";

/** What the user has chosen to do with a message. */
export interface Intent {
  readonly to: "reply" | "edit" | "forward";
  readonly message: ChatMessage;
}

interface InRoom {
  chat: Chat;
  room: ListedRoom;
}

const Mark = ({ icon, label, title = label }: { icon: IconName; label: string; title?: string }) => (
  <span class={`ticks ${label.toLowerCase()}`} role="img" aria-label={label} title={title}>
    <Icon name={icon} />
  </span>
);

/** Two ticks once every other member has it, and in colour once they have all read it. */
function Ticks({ chat, room, offset }: InRoom & { offset: number }) {
  const { receipts } = chat.thread(room.id);
  const others = (room.members ?? []).map(({ user }) => user).filter((user) => user !== chat.me);
  const reached = (progress: "delivered" | "read") =>
    others.filter((user) => (receipts.get(user)?.[progress] ?? 0) >= offset).length;
  const all = (progress: "delivered" | "read") => others.length > 0 && reached(progress) === others.length;
  const label = all("read") ? "Read" : all("delivered") ? "Delivered" : "Sent";
  const title = room.direct === null ? `Read by ${reached("read")} of ${others.length}` : label;
  return <Mark icon={label === "Sent" ? "check" : "checks"} label={label} title={title} />;
}

function Quote({ chat, room, offset }: InRoom & { offset: number }) {
  const quoted = chat.quoted(room.id, offset);
  const reveal = () => document.getElementById(`message-${offset}`)?.focus();
  return (
    <button type="button" class="quote" onClick={reveal}>
      <strong class="clip">{quoted ? chat.people.name(quoted.user) : "Reply"}</strong>
      <span class="clip">{quoted ? preview(quoted.data) : "An earlier message"}</span>
    </button>
  );
}

interface MessageProps extends InRoom {
  message: ChatMessage;
  /** Whether it begins a run of one author's messages. */
  leads: boolean;
  onIntent(intent: Intent): void;
}

export function Message({ chat, room, message, leads, onIntent }: MessageProps) {
  const { user, offset, time, data } = message;
  const mine = user === chat.me;
  const remove = () =>
    confirm("Delete this message for everyone?") && chat.attempt(() => chat.api.delete(room.id, offset));
  const action = (to: Intent["to"], label: string) => (
    <IconButton icon={to} label={label} onClick={() => onIntent({ to, message })} />
  );

  return (
    // A tap gives it the focus, which shows its actions where there is no pointer to hover.
    <article id={`message-${offset}`} class={`message${mine ? " mine" : ""}${leads ? " leads" : ""}`} tabIndex={-1}>
      <div class="bubble">
        {leads && !mine && room.direct === null && (
          <strong class="author clip" style={hueOf(user)}>
            {chat.people.name(user)}
          </strong>
        )}
        {data.forwardedFrom !== undefined && (
          <small class="aside">Forwarded from {chat.people.name(data.forwardedFrom)}</small>
        )}
        {data.replyTo !== undefined && <Quote chat={chat} room={room} offset={data.replyTo} />}
        {data.files?.map((file) => (
          <FileView key={file.id} chat={chat} file={file} />
        ))}
        {data.deleted ? <span class="aside">Deleted message</span> : <Text text={data.text} />}
        <footer>
          {data.editedAt !== undefined && <span>edited</span>}
          <time dateTime={new Date(time).toISOString()}>{timeOfDay(time)}</time>
          {mine && !data.deleted && <Ticks chat={chat} room={room} offset={offset} />}
        </footer>
        {!data.deleted && (
          <div class="actions">
            {!room.archived && action("reply", "Reply")}
            {action("forward", "Forward")}
            {mine && !room.archived && data.forwardedFrom === undefined && action("edit", "Edit")}
            {(mine || (room.admin && room.direct === null)) && (
              <IconButton icon="trash" label="Delete" onClick={remove} />
            )}
          </div>
        )}
      </div>
    </article>
  );
}

export function PendingMessage({ chat, room, pending }: InRoom & { pending: Pending }) {
  const { text, replyTo, uploads, error } = pending;
  const uploading = uploads.some(({ file, sent }) => sent < file.size);
  return (
    <article class="message mine pending">
      <div class="bubble">
        {replyTo !== undefined && <Quote chat={chat} room={room} offset={replyTo} />}
        {uploads.map(({ file, sent }) => (
          <div key={file} class="file">
            <FileLabel name={file.name} size={file.size}>
              <progress aria-label={`Uploading ${file.name}`} value={sent} max={file.size} />
            </FileLabel>
          </div>
        ))}
        <Text text={text} />
        {error && (
          <p class="error" role="alert">
            {error}
          </p>
        )}
        <footer>
          {error && (
            <button type="button" class="plain" onClick={() => deliver(chat, room.id, pending)}>
              Try again
            </button>
          )}
          {(error || uploading) && (
            <button type="button" class="plain" onClick={() => discard(chat, room.id, pending)}>
              Cancel
            </button>
          )}
          {!error && <Mark icon="clock" label="Sending" />}
        </footer>
      </div>
    </article>
  );
}
