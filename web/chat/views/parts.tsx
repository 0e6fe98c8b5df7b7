// Small pieces that several views share.
import type { ComponentChildren } from "preact";
import { useEffect, useRef, useState } from "preact/hooks";
import type { Room } from "../../../src/client/messenger/index.js";
import { messageOf } from "../../../src/wire/errors.js";
import type { Chat } from "../model/chat.js";
import { toAvatar } from "../model/device.js";

const paths = {
  back: "M15 5l-7 7 7 7",
  check: "M5 12.5l4.5 4.5L19 7",
  checks: "M1.5 12.5L6 17l9.5-10M11.5 16l1 1L22 7",
  clip: "M19 11.5l-7 7a4.6 4.6 0 0 1-6.5-6.5l7.5-7.5a3 3 0 0 1 4.3 4.3l-7.3 7.3a1.4 1.4 0 0 1-2-2l6.5-6.6",
  clock: "M12 4a8 8 0 1 0 0 16 8 8 0 0 0 0-16zm0 4v4l3 2",
  close: "M6 6l12 12M18 6L6 18",
  edit: "M4 20l1-4.5L16.5 4 20 7.5 8.5 19zM14 6.5l3.5 3.5",
  file: "M6 3h8l5 5v13H6zM14 3v5h5",
  forward: "M14 6l6 6-6 6M20 12H9a5 5 0 0 0-5 5v1",
  info: "M12 3a9 9 0 1 0 0 18 9 9 0 0 0 0-18zm0 8v5m0-8.5v.5",
  plus: "M12 5v14M5 12h14",
  reply: "M10 6l-6 6 6 6M4 12h11a5 5 0 0 1 5 5v1",
  send: "M12 19V5M6 11l6-6 6 6",
  trash: "M5 7h14M9 7V4h6v3M7 7l1 13h8l1-13",
};

export type IconName = keyof typeof paths;

export const Icon = ({ name }: { name: IconName }) => (
  <svg class="icon" viewBox="0 0 24 24" aria-hidden="true">
    <path d={paths[name]} />
  </svg>
);

export const IconButton = ({ icon, label, onClick }: { icon: IconName; label: string; onClick: () => unknown }) => (
  <button type="button" class="icon-button" aria-label={label} title={label} onClick={onClick}>
    <Icon name={icon} />
  </button>
);

/** A colour that stays with an id. */
export const hueOf = (id: string) => ({
  "--hue": [...id].reduce((hue, letter) => (hue * 31 + letter.charCodeAt(0)) % 360, 7),
});

function Avatar({ id, name, image, online }: { id: string; name: string; image?: string | null; online?: boolean }) {
  const initials = name.split(/\s+/, 2).map(([letter]) => letter);
  return (
    <span class={online ? "avatar online" : "avatar"} style={hueOf(id)} aria-hidden="true">
      {image ? <img src={image} alt="" /> : initials.join("")}
    </span>
  );
}

export const UserAvatar = ({ chat: { people }, id }: { chat: Chat; id: string }) => (
  <Avatar id={id} name={people.name(id)} image={people.profile(id)?.avatar} online={people.online.has(id)} />
);

export const RoomAvatar = ({ chat, room }: { chat: Chat; room: Room }) =>
  room.direct === null ? (
    <Avatar id={room.id} name={room.name} image={room.avatar} />
  ) : (
    <UserAvatar chat={chat} id={room.direct} />
  );

export function Field({ label, name, ...input }: { label: string; name: string } & Record<string, unknown>) {
  return (
    <label class="field">
      {label}
      <input name={name} {...input} />
    </label>
  );
}

export const Toggle = ({
  label,
  checked,
  onChange,
}: {
  label: string;
  checked: boolean;
  onChange: (on: boolean) => unknown;
}) => (
  <label class="toggle">
    {label}
    <input type="checkbox" checked={checked} onChange={({ currentTarget }) => onChange(currentTarget.checked)} />
  </label>
);

export function PicturePicker({ chat, onPick }: { chat: Chat; onPick: (avatar: string) => Promise<unknown> }) {
  const pick = (file: File | undefined) => file && chat.attempt(async () => onPick(await toAvatar(file)));
  return (
    <label class="button">
      Change picture
      <input
        class="unseen"
        type="file"
        accept="image/*"
        onChange={({ currentTarget }) => pick(currentTarget.files?.[0])}
      />
    </label>
  );
}

interface FormProps {
  action: string;
  /** Said once it has worked. */
  done?: string;
  children: ComponentChildren;
  onSubmit(value: (name: string) => string): Promise<unknown>;
}

/** A form that waits for its action, and shows how that went. */
export function Form({ action, done, children, onSubmit }: FormProps) {
  const [state, setState] = useState<{ busy?: boolean; error?: string; worked?: boolean }>({});
  const submit = (event: Event) => {
    event.preventDefault();
    const data = new FormData(event.currentTarget as HTMLFormElement);
    setState({ busy: true });
    onSubmit((name) => `${data.get(name) ?? ""}`).then(
      () => setState({ worked: true }),
      (error) => setState({ error: messageOf(error) }),
    );
  };
  return (
    <form class="stack" onSubmit={submit}>
      {children}
      {state.error && (
        <p class="error" role="alert">
          {state.error}
        </p>
      )}
      {state.worked && done && (
        <p class="muted" role="status">
          {done}
        </p>
      )}
      <button type="submit" class="button primary" disabled={state.busy}>
        {action}
      </button>
    </form>
  );
}

export function Problem({ chat }: { chat: Chat }) {
  const dismiss = () => {
    chat.problem = undefined;
    chat.changed();
  };
  return chat.problem === undefined ? null : (
    <div class="problem" role="alert">
      {chat.problem}
      <IconButton icon="close" label="Dismiss" onClick={dismiss} />
    </div>
  );
}

export interface DialogProps {
  chat: Chat;
  onClose(): void;
}

export function Dialog({
  chat,
  title,
  children,
  onClose,
}: DialogProps & { title: string; children: ComponentChildren }) {
  const dialog = useRef<HTMLDialogElement>(null);
  useEffect(() => dialog.current?.showModal(), []);
  return (
    <dialog ref={dialog} aria-label={title} onClose={onClose}>
      <header>
        <h2>{title}</h2>
        <IconButton icon="close" label="Close" onClick={onClose} />
      </header>
      <div class="stack">{children}</div>
      <Problem chat={chat} />
    </dialog>
  );
}
