import { useEffect, useLayoutEffect, useState } from "preact/hooks";
import type { Chat } from "../model/chat.js";
import { Conversation } from "./conversation.js";
import { Problem } from "./parts.js";
import { Sidebar } from "./sidebar.js";

export function App({ chat }: { chat: Chat }) {
  const [, setVersion] = useState(0);
  useLayoutEffect(() => chat.on("change", () => setVersion((version) => version + 1)), [chat]);

  const unread = [...chat.rooms.values()].reduce((sum, room) => sum + room.unread, 0);
  useEffect(() => {
    document.title = `${unread > 0 ? `(${unread}) ` : ""}Tidewire Chat`;
  }, [unread]);

  const room = chat.open;
  return (
    <div class={room ? "app in-room" : "app"}>
      {!chat.connected && (
        <p class="banner" role="status">
          {navigator.onLine ? "Connecting…" : "You are offline. What you write will be sent when you are back."}
        </p>
      )}
      <Sidebar chat={chat} />
      {room ? (
        <Conversation key={room.id} chat={chat} room={room} />
      ) : (
        <main class="conversation empty">Choose a chat, or start a new one.</main>
      )}
      <Problem chat={chat} />
    </div>
  );
}
