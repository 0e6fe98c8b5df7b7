import { useEffect, useState } from "preact/hooks";
import type { Chat } from "../model/chat.js";
import { Dialog, type DialogProps, Field, Form, UserAvatar } from "./parts.js";

interface PickerProps {
  chat: Chat;
  except: readonly string[];
  chosen?: readonly string[] | undefined;
  onPick(user: string): unknown;
}

export function UserPicker({ chat, except, chosen, onPick }: PickerProps) {
  const [search, setSearch] = useState("");
  const [found, setFound] = useState<string[]>();
  useEffect(() => {
    let current = true;
    void chat.attempt(async () => {
      const { users } = await chat.api.users({ search: search.trim(), limit: 50 });
      chat.people.remember(users);
      if (current) setFound(users.filter(({ disabled }) => !disabled).map(({ id }) => id));
    });
    return () => {
      current = false;
    };
  }, [chat, search]);

  const shown = found && [...new Set([...found, ...(chosen ?? [])])].filter((id) => !except.includes(id));
  return (
    <>
      <input
        type="search"
        placeholder="Find someone"
        aria-label="Find someone"
        onInput={(event) => setSearch(event.currentTarget.value)}
      />
      <div class="list">
        {shown?.map((id) => (
          <button key={id} type="button" class="row" aria-pressed={chosen?.includes(id)} onClick={() => onPick(id)}>
            <UserAvatar chat={chat} id={id} />
            <span class="grow clip">{chat.people.name(id)}</span>
            <small class="muted clip">{id}</small>
          </button>
        ))}
        {shown?.length === 0 && <p class="note">Nobody else was found.</p>}
      </div>
    </>
  );
}

export function NewChat({ chat, onClose }: DialogProps) {
  /** Set while making a room, and not a direct conversation. */
  const [members, setMembers] = useState<string[]>();

  async function create(room: Parameters<Chat["api"]["createRoom"]>[0]): Promise<void> {
    chat.enter(await chat.api.createRoom(room));
    onClose();
  }

  if (!members) {
    return (
      <Dialog chat={chat} title="New chat" onClose={onClose}>
        <button type="button" class="button" onClick={() => setMembers([])}>
          New room
        </button>
        <UserPicker chat={chat} except={[chat.me]} onPick={(direct) => chat.attempt(() => create({ direct }))} />
      </Dialog>
    );
  }
  const toggle = (id: string) =>
    setMembers(members.includes(id) ? members.filter((other) => other !== id) : [...members, id]);
  return (
    <Dialog chat={chat} title="New room" onClose={onClose}>
      <Form action="Create room" onSubmit={(value) => create({ name: value("name"), members })}>
        <Field label="Room name" name="name" maxLength={200} required />
        <UserPicker chat={chat} except={[chat.me]} chosen={members} onPick={toggle} />
      </Form>
    </Dialog>
  );
}
