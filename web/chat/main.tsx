import { render } from "preact";
import { Chat } from "./model/chat.js";
import { sessions } from "./model/device.js";
import "./styles/base.css";
import "./styles/layout.css";
import "./styles/messages.css";
import { App } from "./views/app.js";
import { SignIn } from "./views/sign-in.js";

let chat: Chat | undefined;

function show(): void {
  chat?.close();
  chat = sessions.load() && new Chat(show);
  // Nothing of one user's screen may be reused for the next.
  render(null, document.body);
  document.title = "Tidewire Chat";
  render(chat ? <App chat={chat} /> : <SignIn onSignedIn={show} />, document.body);
}

// Another tab has signed in or out.
addEventListener("storage", () => {
  if (sessions.load()?.device.id !== chat?.device) show();
});

show();
