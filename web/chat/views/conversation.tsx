import { Fragment } from "preact";
import { useEffect, useRef, useState } from "preact/hooks";
import type { Chat, ListedRoom } from "../model/chat.js";
import { Composer } from "./composer.js";
import { Details } from "./details.js";
import { dayName, sameDay } from "./format.js";
import { type Intent, Message, PendingMessage } from "./message.js";
import { Dialog, type DialogProps, Icon, IconButton, RoomAvatar } from "./parts.js";

/** One author's messages this close together are shown as a run. */
const RUN_MS = 5 * 60_000;
const LOAD_AHEAD_PIXELS = 400;

interface InRoom {
  chat: Chat;
  room: ListedRoom;
}

function status({ chat, room }: InRoom): string {
  const { people } = chat;
  const typists = Array.from(chat.thread(room.id).typists.keys(), (user) => people.name(user));
  if (typists.length > 0) return `${typists.join(", ")} ${typists.length > 1 ? "are" : "is"} typing…`;
  if (room.direct !== null) return people.online.has(room.direct) ? "online" : "offline";
  const online = room.members?.filter(({ user }) => people.online.has(user)).length ?? 0;
  return `${room.memberCount} ${room.memberCount === 1 ? "member" : "members"}, ${online} online`;
}

function Forward({ chat, from, onClose }: DialogProps & { from: { room: string; offset: number } }) {
  const forwardTo = (room: ListedRoom) =>
    chat.attempt(async () => {
      onClose();
      chat.enter(room);
      await chat.api.send(room.id, { forward: from });
    });
  const rooms = [...chat.rooms.values()].filter(({ archived }) => !archived);
  return (
    <Dialog chat={chat} title="Forward to" onClose={onClose}>
      <div class="list">
        {rooms.map((room) => (
          <button key={room.id} type="button" class="row" onClick={() => forwardTo(room)}>
            <RoomAvatar chat={chat} room={room} />
            <span class="grow clip">{chat.title(room)}</span>
          </button>
        ))}
      </div>
    </Dialog>
  );
}

/** The scroller is laid out from the bottom, so it stays there as messages come and pictures load. */
function Messages({ chat, room, onIntent }: InRoom & { onIntent(intent: Intent): void }) {
  const { messages, pending, loaded, more } = chat.thread(room.id);
  const scroller = useRef<HTMLDivElement>(null);
  const newest = pending.at(-1);
  useEffect(() => {
    if (newest) scroller.current?.scrollTo({ top: 0 });
  }, [newest]);

  function scrolled({ scrollHeight, scrollTop, clientHeight }: HTMLElement): void {
    if (scrollHeight + scrollTop - clientHeight < LOAD_AHEAD_PIXELS) chat.loadMore(room.id);
  }

  return (
    <div ref={scroller} class="scroller" onScroll={({ currentTarget }) => scrolled(currentTarget)}>
      <div class="messages" role="log" aria-label="Messages">
        {loaded && more && (
          <button type="button" class="day" onClick={() => chat.loadMore(room.id)}>
            Earlier messages
          </button>
        )}
        {loaded && messages.length + pending.length === 0 && <p class="day">No messages yet. Say hello.</p>}
        {messages.map((message, index) => {
          const previous = messages[index - 1];
          const newDay = !previous || !sameDay(previous.time, message.time);
          const leads = newDay || previous.user !== message.user || message.time - previous.time > RUN_MS;
          return (
            <Fragment key={message.offset}>
              {newDay && <p class="day">{dayName(message.time)}</p>}
              <Message chat={chat} room={room} message={message} leads={leads} onIntent={onIntent} />
            </Fragment>
          );
        })}
        {pending.map((each) => (
          <PendingMessage key={each.key} chat={chat} room={room} pending={each} />
        ))}
      </div>
    </div>
  );
}

export function Conversation({ chat, room }: InRoom) {
  const [intent, setIntent] = useState<Intent>();
  const [files, setFiles] = useState<File[]>([]);
  const [showDetails, setShowDetails] = useState(false);
  const clearIntent = () => setIntent(undefined);
  const forwarding = intent?.to === "forward";

  function drop(event: DragEvent): void {
    if (!event.dataTransfer?.types.includes("Files")) return;
    event.preventDefault();
    if (event.type === "drop") setFiles([...files, ...event.dataTransfer.files]);
  }

  return (
    <main class="conversation" onDragOver={drop} onDrop={drop}>
      <header class="bar">
        <a class="icon-button back" href="#chats" aria-label="Back to chats">
          <Icon name="back" />
        </a>
        <RoomAvatar chat={chat} room={room} />
        <div class="grow">
          <h2 class="clip">{chat.title(room)}</h2>
          <p class="clip muted status">{status({ chat, room })}</p>
        </div>
        <IconButton icon="info" label="Details" onClick={() => setShowDetails(true)} />
      </header>
      <Messages chat={chat} room={room} onIntent={setIntent} />
      {room.archived ? (
        <p class="note">This chat is archived.</p>
      ) : (
        <Composer
          chat={chat}
          room={room.id}
          intent={forwarding ? undefined : intent}
          files={files}
          setFiles={setFiles}
          clearIntent={clearIntent}
        />
      )}
      {forwarding && (
        <Forward chat={chat} from={{ room: room.id, offset: intent.message.offset }} onClose={clearIntent} />
      )}
      {showDetails && <Details chat={chat} room={room} onClose={() => setShowDetails(false)} />}
    </main>
  );
}
