// What a message holds: marked-up text, and files.
import type { ComponentChildren } from "preact";
import { useEffect, useMemo, useState } from "preact/hooks";
import type { Attachment } from "../../../src/client/messenger/index.js";
import type { Chat } from "../model/chat.js";
import { parseMarkup, type Span } from "../model/markup.js";
import { fileSize } from "./format.js";
import { Icon } from "./parts.js";

const PICTURE = /^image\/(png|jpeg|gif|webp|avif)$/;
const MAX_PICTURE_BYTES = 20_000_000;

function toElement(span: Span): ComponentChildren {
  if (typeof span === "string") return span;
  if (span.tag === "a")
    return (
      <a href={span.href} target="_blank" rel="noopener noreferrer">
        {span.href}
      </a>
    );
  const Tag = span.tag;
  return <Tag>{"text" in span ? span.text : span.children.map(toElement)}</Tag>;
}

export function Text({ text }: { text: string }) {
  const elements = useMemo(() => parseMarkup(text).map(toElement), [text]);
  return text === "" ? null : (
    <div class="text" dir="auto">
      {elements}
    </div>
  );
}

export function FileLabel({ name, size, children }: { name: string; size: number; children?: ComponentChildren }) {
  return (
    <>
      <Icon name="file" />
      <span class="grow">
        <span class="clip">{name}</span>
        <small>{fileSize(size)}</small>
        {children}
      </span>
    </>
  );
}

export function FileView({ chat, file: { id, name, type, size } }: { chat: Chat; file: Attachment }) {
  const [picture, setPicture] = useState<string>();
  const wanted = PICTURE.test(type) && size <= MAX_PICTURE_BYTES && chat.connected && picture === undefined;
  useEffect(() => {
    // A picture that cannot be had or shown is offered as a file.
    if (wanted)
      chat.api.fileUrl(id).then(
        ({ url }) => setPicture(url),
        () => {},
      );
  }, [chat, id, wanted]);

  // Links are short-lived, so each click gets a new one.
  const save = () =>
    chat.attempt(async () => {
      const { url } = await chat.api.fileUrl(id);
      Object.assign(document.createElement("a"), { href: url, download: name }).click();
    });

  return (
    <button type="button" class={picture ? "picture" : "file"} title={`Download ${name}`} onClick={save}>
      {picture ? (
        <img src={picture} alt={name} onError={() => setPicture("")} />
      ) : (
        <FileLabel name={name} size={size} />
      )}
    </button>
  );
}
