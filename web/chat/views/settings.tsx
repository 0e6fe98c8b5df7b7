import { useEffect, useState } from "preact/hooks";
import type { Device } from "../../../src/client/messenger/index.js";
import { canPush, setNotifications } from "../model/device.js";
import { briefTime } from "./format.js";
import { Dialog, type DialogProps, Field, Form, PicturePicker, Toggle, UserAvatar } from "./parts.js";

export function Settings({ chat, onClose }: DialogProps) {
  const { account } = chat.api;
  const me = chat.people.profile(chat.me);
  const [devices, setDevices] = useState<Device[]>([]);

  async function thenList(change?: Promise<unknown>): Promise<void> {
    await change;
    setDevices(await account.devices());
  }
  useEffect(() => void chat.attempt(async () => setDevices(await chat.api.account.devices())), [chat]);

  return (
    <Dialog chat={chat} title="Settings" onClose={onClose}>
      <div class="row">
        <UserAvatar chat={chat} id={chat.me} />
        <span class="grow clip">{chat.me}</span>
        <PicturePicker chat={chat} onPick={(avatar) => account.changeProfile({ avatar })} />
      </div>
      <Form
        action="Save profile"
        done="Saved."
        onSubmit={(value) => account.changeProfile({ name: value("name"), about: value("about") })}
      >
        <Field label="Name" name="name" defaultValue={me?.name} maxLength={200} required />
        <Field label="About" name="about" defaultValue={me?.about} maxLength={1000} />
      </Form>

      <h3>Devices</h3>
      {canPush && (
        <Toggle
          label="Notify this device while the chat is closed"
          checked={devices.some(({ current, push }) => current && push)}
          onChange={(wanted) => chat.attempt(() => thenList(setNotifications(chat.api, wanted)))}
        />
      )}
      {devices.map(({ id, name, current, online, lastSeenAt }) => (
        <div key={id} class="row">
          <span class="grow clip">
            {name}{" "}
            <small class="muted">{current ? "this device" : online ? "online" : `seen ${briefTime(lastSeenAt)}`}</small>
          </span>
          <button type="button" class="button danger" onClick={() => chat.attempt(() => thenList(account.signOut(id)))}>
            Sign out
          </button>
        </div>
      ))}

      <details>
        <summary>Change password</summary>
        <Form
          action="Change password"
          done="Changed. Your other devices were signed out."
          onSubmit={(value) => thenList(account.changePassword(value("old"), value("new")))}
        >
          <Field label="Current password" name="old" type="password" autocomplete="current-password" required />
          <Field label="New password" name="new" type="password" autocomplete="new-password" minLength={8} required />
        </Form>
      </details>
    </Dialog>
  );
}
