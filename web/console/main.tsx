import "uplot/dist/uPlot.min.css";
import "./styles/base.css";
import "./styles/layout.css";
import "./styles/controls.css";
import "./styles/data.css";
import "./styles/table.css";
import { render } from "preact";
import { useState } from "preact/hooks";
import { SignIn } from "./screens/sign-in.js";
import { Session } from "./session.js";
import { Shell } from "./shell.js";
import { applyTheme } from "./theme.js";

function App() {
  const [session, setSession] = useState(Session.restore);
  const [notice, setNotice] = useState<string>();
  if (!session) return <SignIn notice={notice} onSignedIn={setSession} />;
  session.onEnd = (reason) => {
    setNotice(reason);
    setSession(undefined);
  };
  return <Shell session={session} />;
}

applyTheme();
render(<App />, document.getElementById("app") as HTMLElement);
