import type { ComponentChildren, InputHTMLAttributes } from "preact";
import { useEffect, useId, useRef, useState } from "preact/hooks";
import { useConsole } from "../context.js";
import { useAction } from "../hooks.js";
import { refine } from "../route.js";
import { ErrorNote, type Parent } from "./parts.js";

const TYPING_MS = 200;

/** A form's fields by name. A box that is not ticked is empty. */
export type Values = (name: string) => string;

interface FormProps extends Parent {
  submit: string;
  danger?: boolean | undefined;
  /** What it throws is shown in the form. */
  onSubmit(values: Values): Promise<unknown>;
  /** Stands beside the submit button. */
  beside?: ComponentChildren;
}

export function Form({ submit, danger, onSubmit, beside, children }: FormProps) {
  const { busy, error, run } = useAction();
  return (
    <form
      onSubmit={(event) => {
        event.preventDefault();
        const data = new FormData(event.currentTarget);
        void run(() => onSubmit((name) => String(data.get(name) ?? "")));
      }}
    >
      {children}
      <ErrorNote error={error} />
      <div class="actions">
        {beside}
        <button type="submit" class={danger ? "primary danger" : "primary"} aria-disabled={busy}>
          {submit}
        </button>
      </div>
    </form>
  );
}

type FieldProps = { label: string; name: string; hint?: ComponentChildren; lines?: number } & Pick<
  InputHTMLAttributes<HTMLInputElement>,
  "required" | "placeholder" | "autocomplete" | "autofocus"
> & { defaultValue?: string | undefined; secret?: boolean };

export function Field({ label, hint, lines, secret, ...given }: FieldProps) {
  const id = useId();
  const common = {
    id,
    spellcheck: false,
    autocomplete: "off",
    "aria-describedby": hint ? `${id}-hint` : undefined,
    ...given,
  };
  return (
    <div class="field">
      <label for={id}>{label}</label>
      {lines ? (
        <textarea rows={lines} {...common} />
      ) : secret ? (
        <input type="password" {...common} />
      ) : (
        <input type="text" autocapitalize="off" {...common} />
      )}
      {hint && <small id={`${id}-hint`}>{hint}</small>}
    </div>
  );
}

export function Choice({ label, name, options }: { label: string; name: string; options: Record<string, string> }) {
  const id = useId();
  return (
    <div class="field">
      <label for={id}>{label}</label>
      <select id={id} name={name}>
        <Options of={options} />
      </select>
    </div>
  );
}

const Options = ({ of }: { of: Record<string, string> }) =>
  Object.entries(of).map(([value, text]) => (
    <option key={value} value={value}>
      {text}
    </option>
  ));

export const Tick = ({ label, name, ticked }: { label: string; name: string; ticked?: boolean }) => (
  <label class="tick">
    <input type="checkbox" name={name} defaultChecked={ticked} /> {label}
  </label>
);

/** Sets a parameter of the screen's URL. */
export function Picker(props: { label: string; name: string; value: string; options: Record<string, string> }) {
  const { label, name, value, options } = props;
  return (
    <select aria-label={label} value={value} onChange={(event) => refine({ [name]: event.currentTarget.value })}>
      <Options of={options} />
    </select>
  );
}

/** Sets the screen's `search` parameter, once typing pauses. */
export function Search({ label, value = "", maxLength = 200 }: { label: string; value?: string; maxLength?: number }) {
  const input = useRef<HTMLInputElement>(null);
  const timer = useRef<ReturnType<typeof setTimeout>>(undefined);
  useEffect(() => {
    if (input.current && input.current !== document.activeElement) input.current.value = value;
  }, [value]);
  useEffect(() => () => clearTimeout(timer.current), []);
  return (
    <input
      ref={input}
      type="search"
      aria-label={label}
      placeholder={label}
      maxLength={maxLength}
      spellcheck={false}
      onInput={({ currentTarget }) => {
        clearTimeout(timer.current);
        timer.current = setTimeout(() => refine({ search: currentTarget.value.trim() }), TYPING_MS);
      }}
    />
  );
}

interface AskProps extends Parent {
  /** The text of the button that opens the dialog, and unless `submit` is given, of the one that confirms. */
  label: string;
  title: string;
  submit?: string;
  danger?: boolean;
  look?: "small" | "primary";
  /** Resolves to what to announce. */
  onSubmit(values: Values): Promise<string>;
}

/** A button that asks before it acts. Its children are the question, and any fields. */
export function Ask({ label, look, ...dialog }: AskProps) {
  const [open, setOpen] = useState(false);
  return (
    <>
      <button type="button" class={`${look ?? ""}${dialog.danger ? " danger" : ""}`} onClick={() => setOpen(true)}>
        {label}
      </button>
      {open && <Dialog submit={label} {...dialog} onClose={() => setOpen(false)} />}
    </>
  );
}

function Dialog({ title, onSubmit, onClose, ...form }: Omit<AskProps, "label"> & { submit: string; onClose(): void }) {
  const { announce } = useConsole();
  const dialog = useRef<HTMLDialogElement>(null);
  const close = () => dialog.current?.close();
  useEffect(() => dialog.current?.showModal(), []);
  return (
    <dialog ref={dialog} aria-label={title} onClose={onClose}>
      <h2>{title}</h2>
      <Form
        {...form}
        onSubmit={(values) => onSubmit(values).then(announce).then(close)}
        beside={
          <button type="button" onClick={close}>
            Cancel
          </button>
        }
      />
    </dialog>
  );
}
