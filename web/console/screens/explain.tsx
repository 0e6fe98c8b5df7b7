import { useState } from "preact/hooks";
import type { Explanation, VerdictInfo } from "../../../src/admin/shapes.js";
import { useConsole } from "../context.js";
import { dateTime } from "../format.js";
import { Field, Form, type Values } from "../ui/forms.js";
import { Icon } from "../ui/icons.js";
import { Card, Empty } from "../ui/parts.js";
import { RuleTable } from "./rules.js";

function Verdict({ action, verdict: { allowed, reason, grant, scope } }: { action: string; verdict: VerdictInfo }) {
  const tone = allowed ? "good" : "bad";
  return (
    <p class={`note ${tone}`}>
      <Icon name={tone} />
      <span>
        <strong>
          {allowed ? "May" : "May not"} {action}.
        </strong>{" "}
        {reason} {grant && <code>{grant}</code>} {scope && <code>{scope.join(", ")}</code>}
      </span>
    </p>
  );
}

function subjectOf({ credential, user, expiresAt }: Explanation): string {
  if (credential === "token") return `${user}${expiresAt ? `, until ${dateTime(expiresAt)}` : ""}`;
  return { none: "An anonymous visitor", apiKey: "The API key", refused: "The token is refused" }[credential];
}

export function Explain({ channel }: { channel: string | undefined }) {
  const { session } = useConsole();
  const [answer, setAnswer] = useState<Explanation & { channel: string }>();

  async function ask(values: Values) {
    const question = { channel: values("channel"), token: values("token") };
    setAnswer(undefined);
    setAnswer({ ...question, ...(await session.call<Explanation>("POST", "/v1/admin/explain", question)) });
  }

  return (
    <div class="split reversed">
      <Card title="Who and where">
        <Form submit="Check" onSubmit={ask}>
          <Field label="Channel" name="channel" placeholder="chat.lobby" defaultValue={channel} required />
          <Field label="Token" name="token" lines={5} hint="Leave it empty for an anonymous visitor." />
        </Form>
      </Card>
      <div aria-live="polite">
        {answer ? (
          <Card title={subjectOf(answer)} tools={<span class="tally code">{answer.channel}</span>}>
            <Verdict action="subscribe" verdict={answer.subscribe} />
            <Verdict action="publish" verdict={answer.publish} />
            {answer.rule ? (
              <RuleTable rules={[answer.rule]} />
            ) : (
              <p class="note plain">
                {answer.channel.endsWith("*")
                  ? "Each channel of a pattern has its own rule."
                  : "No rule covers this channel."}
              </p>
            )}
          </Card>
        ) : (
          <Card>
            <Empty title="Why was it refused?">Give a channel and a token, to see which rule decides, and why.</Empty>
          </Card>
        )}
      </div>
    </div>
  );
}
