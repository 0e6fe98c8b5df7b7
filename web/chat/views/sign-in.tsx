import { useState } from "preact/hooks";
import { ClientError, login } from "../../../src/client/messenger/index.js";
import { describeDevice, serverUrl, sessions } from "../model/device.js";
import { Field, Form } from "./parts.js";

export function SignIn({ onSignedIn }: { onSignedIn: () => void }) {
  const [mustChange, setMustChange] = useState(false);

  async function submit(value: (name: string) => string): Promise<void> {
    const credentials = {
      user: value("user").trim(),
      password: value("password"),
      newPassword: value("new") || undefined,
    };
    try {
      sessions.save(await login(serverUrl, { ...credentials, device: describeDevice() }));
      onSignedIn();
    } catch (error) {
      if (error instanceof ClientError && error.code === "forbidden" && !mustChange) setMustChange(true);
      else throw error;
    }
  }

  return (
    <main class="sign-in">
      <img src="icon.svg" alt="" width="56" height="56" />
      <h1>Tidewire Chat</h1>
      <Form action="Sign in" onSubmit={submit}>
        <Field label="User" name="user" autocomplete="username" autocapitalize="none" required autofocus />
        <Field label="Password" name="password" type="password" autocomplete="current-password" required />
        {mustChange && (
          <>
            <p role="status">That password is temporary. Choose one of your own, of 8 characters or more.</p>
            <Field label="New password" name="new" type="password" autocomplete="new-password" minLength={8} required />
          </>
        )}
      </Form>
      <p class="muted">
        No account? An admin can add you with
        <br />
        <code>tidewire user add</code>
      </p>
    </main>
  );
}
