import type { ComponentChildren } from "preact";
import { href, type Query } from "../route.js";
import { Icon } from "./icons.js";

export type Tone = "plain" | "good" | "warn" | "bad" | "info" | "violet";

export interface Parent {
  children?: ComponentChildren;
}

/** The title of a screen. Its children are the screen's actions. */
export function Heading({ title, under, children }: Parent & { title: string; under?: [label: string, href: string] }) {
  return (
    <div class="heading">
      <div>
        {under && <a href={under[1]}>‹ {under[0]}</a>}
        <h1>{title}</h1>
      </div>
      <div class="actions">{children}</div>
    </div>
  );
}

export function Card({ title, tools, children }: Parent & { title?: string; tools?: ComponentChildren }) {
  return (
    <section class="card">
      {(title || tools) && (
        <div class="toolbar">
          {title && <h2>{title}</h2>}
          {tools}
        </div>
      )}
      {children}
    </section>
  );
}

export const Badge = ({ tone = "plain", dot, children }: Parent & { tone?: Tone; dot?: boolean }) => (
  <span class={`badge ${tone}${dot ? " dot" : ""}`}>{children}</span>
);

export const Empty = ({ title, children }: Parent & { title: string }) => (
  <div class="empty">
    <strong>{title}</strong>
    <p>{children}</p>
  </div>
);

export function ErrorNote({ error, retry }: { error: string | undefined; retry?: () => void }) {
  if (!error) return null;
  return (
    <div class="note bad" role="alert">
      <Icon name="bad" />
      <span>{error}</span>
      {retry && (
        <button type="button" class="small" onClick={retry}>
          Try again
        </button>
      )}
    </div>
  );
}

/** Labelled values. Those that are undefined are left out. */
export function Facts({ of, large }: { of: Record<string, ComponentChildren>; large?: boolean }) {
  const given = Object.entries(of).filter(([, value]) => value !== undefined);
  return (
    <dl class={large ? "facts large" : "facts"}>
      {given.map(([label, value]) => (
        <div key={label}>
          <dt>{label}</dt>
          <dd>{value}</dd>
        </div>
      ))}
    </dl>
  );
}

/** A value with a quieter one beneath it. */
export const Stacked = ({ under, children }: Parent & { under: ComponentChildren }) => (
  <>
    <div class="clip">{children}</div>
    <div class="clip quiet">{under}</div>
  </>
);

/** Links between the views of one screen. The first is the one shown when the URL names none. */
export function Tabs({ screen, query, labels }: { screen: string; query: Query; labels: Record<string, string> }) {
  const [first] = Object.keys(labels);
  return (
    <nav class="tabs" aria-label="Views">
      {Object.entries(labels).map(([tab, label]) => (
        <a
          key={tab}
          class="tab"
          href={href(screen, { id: query.id, tab })}
          aria-current={tab === (query.tab ?? first) ? "page" : undefined}
        >
          {label}
        </a>
      ))}
    </nav>
  );
}

export function ChannelLink({ name }: { name: string }) {
  const query = name.endsWith("*") ? { search: name } : { id: name };
  return (
    <a class="code" href={href("channels", query)} title={name}>
      {name}
    </a>
  );
}
