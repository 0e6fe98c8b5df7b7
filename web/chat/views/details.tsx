import { useState } from "preact/hooks";
import type { Chat, ListedRoom } from "../model/chat.js";
import { UserPicker } from "./new-chat.js";
import { Dialog, type DialogProps, Field, Form, PicturePicker, Toggle, UserAvatar } from "./parts.js";

function ContactDetails({ chat, id }: { chat: Chat; id: string }) {
  const { account } = chat.api;
  const contact = chat.people.contacts.get(id);
  const profile = chat.people.profile(id);
  const set = (change: { muted: boolean } | { blocked: boolean }) =>
    chat.attempt(async () => chat.people.contacts.set(id, await account.setContact(id, change)));
  return (
    <>
      <div class="row">
        <UserAvatar chat={chat} id={id} />
        <span class="grow">{profile?.about || id}</span>
      </div>
      <Form action="Save" done="Saved." onSubmit={(value) => account.setContact(id, { alias: value("alias") })}>
        <Field
          label="Your name for them"
          name="alias"
          defaultValue={contact?.alias}
          placeholder={profile?.name}
          maxLength={200}
        />
      </Form>
      <Toggle
        label="Mute: no notifications from them"
        checked={contact?.muted ?? false}
        onChange={(muted) => set({ muted })}
      />
      <Toggle
        label="Block: no direct messages or invitations"
        checked={contact?.blocked ?? false}
        onChange={(blocked) => set({ blocked })}
      />
    </>
  );
}

function RoomDetails({ chat, room }: { chat: Chat; room: ListedRoom }) {
  const { api, people, me } = chat;
  const { id, members = [] } = room;
  const [adding, setAdding] = useState(false);
  const button = (label: string, action: () => Promise<unknown>, style = "button") => (
    <button type="button" class={style} onClick={() => chat.attempt(action)}>
      {label}
    </button>
  );
  return (
    <>
      {room.admin ? (
        <Form
          action="Save"
          done="Saved."
          onSubmit={(value) => api.changeRoom(id, { name: value("name"), description: value("description") })}
        >
          <Field label="Name" name="name" defaultValue={room.name} maxLength={200} required />
          <Field label="Description" name="description" defaultValue={room.description} maxLength={1000} />
          <PicturePicker chat={chat} onPick={(avatar) => api.changeRoom(id, { avatar })} />
        </Form>
      ) : (
        room.description && <p>{room.description}</p>
      )}
      <h3>Members</h3>
      {members.map(({ user, admin }) => (
        <div key={user} class="row">
          <UserAvatar chat={chat} id={user} />
          <span class="grow clip">
            {people.name(user)} <small class="muted">{admin && "admin"}</small>
          </span>
          {room.admin &&
            user !== me &&
            button(admin ? "Demote" : "Promote", () => api.setMember(id, user, { admin: !admin }))}
          {room.admin && user !== me && button("Remove", () => api.removeMember(id, user), "button danger")}
        </div>
      ))}
      {room.admin && !adding && button("Add members", async () => setAdding(true))}
      {room.admin && adding && (
        <UserPicker
          chat={chat}
          except={members.map(({ user }) => user)}
          onPick={(user) => chat.attempt(() => api.setMember(id, user))}
        />
      )}
      {button("Leave room", async () => confirm(`Leave ${room.name}?`) && api.removeMember(id, me), "button danger")}
    </>
  );
}

export function Details({ chat, room, onClose }: DialogProps & { room: ListedRoom }) {
  const archive = (archived: boolean) =>
    chat.attempt(async () => {
      room.archived = (await chat.api.changeRoom(room.id, { archived })).archived;
    });
  return (
    <Dialog chat={chat} title={chat.title(room)} onClose={onClose}>
      {room.direct === null ? <RoomDetails chat={chat} room={room} /> : <ContactDetails chat={chat} id={room.direct} />}
      {room.admin && <Toggle label="Archive: read-only for everyone" checked={room.archived} onChange={archive} />}
    </Dialog>
  );
}
