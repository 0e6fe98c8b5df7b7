import type { ComponentType } from "preact";
import { useEffect, useRef, useState } from "preact/hooks";
import { ConsoleContext } from "./context.js";
import { problemsOf } from "./health.js";
import { type Live, useClient, useLive } from "./live.js";
import { href, type Query, useRoute } from "./route.js";
import { Channels } from "./screens/channels.js";
import { Connections } from "./screens/connections.js";
import { Debugger } from "./screens/debugger.js";
import { Messenger } from "./screens/messenger/index.js";
import { OverviewScreen } from "./screens/overview.js";
import { Server } from "./screens/server.js";
import type { Session } from "./session.js";
import { switchTheme } from "./theme.js";
import { Icon, type IconName, Logo } from "./ui/icons.js";
import { Badge, Empty, ErrorNote, type Tone } from "./ui/parts.js";

const TOAST_MS = 5000;

const screens: readonly { id: IconName; title: string; Screen: ComponentType<{ query: Query }> }[] = [
  { id: "overview", title: "Overview", Screen: OverviewScreen },
  { id: "channels", title: "Channels", Screen: Channels },
  { id: "connections", title: "Connections", Screen: Connections },
  { id: "debugger", title: "Debugger", Screen: Debugger },
  { id: "messenger", title: "Messenger", Screen: Messenger },
  { id: "server", title: "Server", Screen: Server },
];

const links: Record<Live["link"], [label: string, tone: Tone]> = {
  connecting: ["Connecting", "plain"],
  live: ["Live", "good"],
  polling: ["Reconnecting", "warn"],
  offline: ["Offline", "bad"],
};

/** "/" goes to the screen's search box. */
function findSearch(event: KeyboardEvent): void {
  if (event.key !== "/" || (event.target as Element).closest("input, textarea, select, dialog")) return;
  event.preventDefault();
  document.querySelector<HTMLElement>("input[type=search]")?.focus();
}

export function Shell({ session }: { session: Session }) {
  const client = useClient(session);
  const { overview, samples, link, error } = useLive(session, client);
  const { screen, query } = useRoute();
  const [toast, setToast] = useState<{ text: string }>();
  const main = useRef<HTMLElement>(null);
  const current = screens.find(({ id }) => id === (screen || "overview"));
  const place = `${screen} ${query.id ?? ""}`;
  const problems = overview ? problemsOf(overview).length : 0;

  useEffect(() => {
    addEventListener("keydown", findSearch);
    return () => removeEventListener("keydown", findSearch);
  }, []);

  useEffect(() => {
    const timer = setTimeout(setToast, TOAST_MS, undefined);
    return () => clearTimeout(timer);
  }, [toast]);

  useEffect(() => {
    document.title = `${current?.title ?? "Not found"} · Tidewire`;
    // A link inside the old screen has gone with it, and would leave the keyboard nowhere.
    if (document.activeElement === document.body) main.current?.focus({ preventScroll: true });
    scrollTo(0, 0);
  }, [place, current]);

  return (
    <div class="shell">
      <button type="button" class="skip" onClick={() => main.current?.focus()}>
        Skip to content
      </button>
      <header class="side">
        <div class="brand">
          <Logo /> Tidewire
          <span role="status">
            <Badge tone={links[link][1]} dot>
              {links[link][0]}
            </Badge>
          </span>
        </div>
        <nav aria-label="Screens">
          {screens.map(({ id, title }) => (
            <a key={id} href={href(id)} aria-current={id === current?.id ? "page" : undefined}>
              <Icon name={id} />
              {title}
              {id === "overview" && problems > 0 && <Badge tone="bad">{problems}</Badge>}
            </a>
          ))}
        </nav>
        <div class="account">
          <span class="clip">{session.user ?? "API key"}</span>
          <button type="button" class="icon" aria-label="Switch theme" title="Switch theme" onClick={switchTheme}>
            <Icon name="theme" />
          </button>
          <button type="button" class="icon" aria-label="Sign out" title="Sign out" onClick={() => session.signOut()}>
            <Icon name="exit" />
          </button>
        </div>
      </header>
      <main ref={main} tabIndex={-1}>
        <ErrorNote error={error && `${error} ${overview ? "What you see is out of date." : "Trying again."}`} />
        {!current && <Empty title="There is no such screen">Choose one from the menu.</Empty>}
        {current && overview && (
          <ConsoleContext.Provider
            value={{ session, client, overview, samples, announce: (text) => setToast({ text }) }}
          >
            <current.Screen key={place} query={query} />
          </ConsoleContext.Provider>
        )}
      </main>
      <div class="toast" role="status">
        {toast?.text}
      </div>
    </div>
  );
}
