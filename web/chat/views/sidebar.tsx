import { useState } from "preact/hooks";
import type { Room } from "../../../src/client/messenger/index.js";
import type { Chat } from "../model/chat.js";
import { briefTime, preview } from "./format.js";
import { NewChat } from "./new-chat.js";
import { IconButton, RoomAvatar, UserAvatar } from "./parts.js";
import { Settings } from "./settings.js";

function lastWords(chat: Chat, room: Room): string {
  const thread = chat.thread(room.id);
  if (thread.typists.size > 0) return "typing…";
  if (!room.last) return "No messages yet";
  const { user, data } = thread.revised(room.last);
  const who = user === chat.me ? "You: " : room.direct === null ? `${chat.people.name(user)}: ` : "";
  return who + preview(data);
}

function RoomLink({ chat, room }: { chat: Chat; room: Room }) {
  const muted = room.direct !== null && chat.people.contacts.get(room.direct)?.muted;
  return (
    <a class="room" href={`#${room.id}`} aria-current={room === chat.open ? "page" : undefined}>
      <RoomAvatar chat={chat} room={room} />
      <strong class="clip">{chat.title(room)}</strong>
      <time>{briefTime(room.activeAt)}</time>
      <span class="clip muted">{lastWords(chat, room)}</span>
      {room.unread > 0 && (
        <span class={muted ? "badge quiet" : "badge"} role="img" aria-label={`${room.unread} unread`}>
          {room.unread > 999 ? "999+" : room.unread}
        </span>
      )}
    </a>
  );
}

export function Sidebar({ chat }: { chat: Chat }) {
  const [dialog, setDialog] = useState<"new" | "settings">();
  const [search, setSearch] = useState("");
  const close = () => setDialog(undefined);
  const rooms = [...chat.rooms.values()]
    .filter((room) => chat.title(room).toLowerCase().includes(search.trim().toLowerCase()))
    .sort((a, b) => b.activeAt - a.activeAt);
  const links = (archived: boolean) =>
    rooms
      .filter((room) => room.archived === archived)
      .map((room) => <RoomLink key={room.id} chat={chat} room={room} />);

  return (
    <aside class="sidebar">
      <header class="bar">
        <button
          type="button"
          class="plain"
          aria-label="Settings"
          title="Settings"
          onClick={() => setDialog("settings")}
        >
          <UserAvatar chat={chat} id={chat.me} />
        </button>
        <h1>Chats</h1>
        <IconButton icon="plus" label="New chat" onClick={() => setDialog("new")} />
      </header>
      <input
        type="search"
        placeholder="Search"
        aria-label="Search chats"
        onInput={(event) => setSearch(event.currentTarget.value)}
      />
      <nav aria-label="Chats">
        {links(false)}
        {rooms.some(({ archived }) => archived) && (
          <details>
            <summary>Archived</summary>
            {links(true)}
          </details>
        )}
        {chat.ready && rooms.length === 0 && (
          <p class="note">{search ? "No chat has that name." : "No chats yet. Start one with +."}</p>
        )}
      </nav>
      {dialog === "new" && <NewChat chat={chat} onClose={close} />}
      {dialog === "settings" && <Settings chat={chat} onClose={close} />}
    </aside>
  );
}
