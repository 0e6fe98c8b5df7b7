import "./style.css";
import { connect, type Message } from "../../src/client/index.js";

const MAX_SHOWN = 200;
const MAX_TEXT_LENGTH = 4000;
const DEFAULT_ORIGIN = /^http:\/\/(127\.0\.0\.1|localhost):7400$/;

const byId = (id: string) => document.getElementById(id) as HTMLElement;

const channel = new URLSearchParams(location.search).get("channel") || "public.demo";
const client = connect(new URL(".", location.href));
const messages = byId("messages");

/** One word for a POSIX shell, whatever is in it: the name comes from a link, and the command gets pasted. */
const quoted = (word: string) => (/^[\w.:/@-]+$/.test(word) ? word : `'${word.replaceAll("'", "'\\''")}'`);

function publishCommand(): string {
  const name = channel.replace(/\*$/, "demo").replace(/\p{Cc}/gu, "");
  const url = DEFAULT_ORIGIN.test(client.url) ? "" : ` --url ${quoted(client.url)}`;
  const operands = `${quoted(name)} '{"hello":"world"}'`;
  return name.startsWith("-") ? `npx tidewire publish${url} -- ${operands}` : `npx tidewire publish ${operands}${url}`;
}

function show(heading: string, text: string): void {
  const item = document.createElement("li");
  item.appendChild(document.createElement("small")).textContent = heading;
  item.appendChild(document.createElement("code")).textContent =
    text.length > MAX_TEXT_LENGTH ? `${text.slice(0, MAX_TEXT_LENGTH)}…` : text;
  messages.prepend(item);
  messages.children[MAX_SHOWN]?.remove();
}

function showMessage(message: Message): void {
  const { time, offset, match, event, user, data } = message;
  const heading = [new Date(time).toLocaleTimeString(), match && message.channel, offset && `#${offset}`, event, user];
  const text = data instanceof Uint8Array ? `${data.length} bytes` : typeof data === "string" ? data : message.raw;
  show(heading.filter(Boolean).join(" · "), text);
}

document.title = `${channel} · Tidewire`;
(byId("channel") as HTMLInputElement).value = channel;
byId("command").textContent = publishCommand();
byId("clear").addEventListener("click", () => messages.replaceChildren());

client.on("state", (state) => {
  byId("state").dataset.state = state;
  byId("state").textContent = state === "connected" ? `connected by ${client.transport}` : state;
});

const subscription = client.subscribe(channel, showMessage, { last: 20 });
subscription.on("gap", ({ reason }) => show("Gap", `Some messages are missing here (${reason}).`));
subscription.on("error", ({ message }) => {
  byId("problem").hidden = false;
  byId("problem").textContent = `This page has no token, and cannot watch ${channel}. ${message}`;
  byId("waiting").hidden = true;
});
