import { useEffect, useState } from "preact/hooks";
import { hasCode } from "../http.js";
import { Session } from "../session.js";
import { Field, Form, type Values } from "../ui/forms.js";
import { Logo } from "../ui/icons.js";

type Step = { is: "key" } | { is: "user" } | { is: "renewal"; user: string; password: string };

export function SignIn({ notice, onSignedIn }: { notice: string | undefined; onSignedIn(session: Session): void }) {
  const [step, setStep] = useState<Step>({ is: "key" });

  useEffect(() => {
    document.title = "Tidewire console";
    document.querySelector<HTMLElement>(`input[name=${step.is === "user" ? "user" : "secret"}]`)?.focus();
  }, [step]);

  async function signIn(values: Values): Promise<void> {
    const secret = values("secret");
    if (step.is === "key") return onSignedIn(await Session.withKey(secret.trim()));
    if (step.is === "renewal") return onSignedIn(await Session.asUser(step.user, step.password, secret));
    const user = values("user").trim();
    try {
      onSignedIn(await Session.asUser(user, secret));
    } catch (error) {
      if (hasCode(error, "not_found"))
        throw new Error("This server has no users, since its messenger is off. Use the API key.");
      if (!hasCode(error, "forbidden")) throw error;
      setStep({ is: "renewal", user, password: secret });
    }
  }

  return (
    <main class="gate">
      <div class="card">
        <h1>
          <Logo /> Tidewire console
        </h1>
        {notice && (
          <p class="note warn" role="status">
            {notice}
          </p>
        )}
        <Form key={step.is} submit="Sign in" onSubmit={signIn}>
          {step.is === "key" && (
            <Field
              label="API key"
              name="secret"
              secret
              required
              hint={
                <>
                  <code>tidewire api-key</code> prints it.
                </>
              }
            />
          )}
          {step.is === "user" && <Field label="User" name="user" autocomplete="username" required />}
          {step.is === "user" && (
            <Field label="Password" name="secret" autocomplete="current-password" secret required />
          )}
          {step.is === "renewal" && (
            <Field
              label="New password"
              name="secret"
              autocomplete="new-password"
              hint="Your password was temporary. Choose your own."
              secret
              required
            />
          )}
        </Form>
        <button type="button" class="link" onClick={() => setStep({ is: step.is === "key" ? "user" : "key" })}>
          {step.is === "key" ? "Use an admin account" : "Use the API key"}
        </button>
      </div>
    </main>
  );
}
