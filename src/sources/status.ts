// Shows how the sources are doing: in the API, in metrics and to the console.
import { z } from "zod";
import type { Core, Report } from "../core/core.js";

const statusSchema = z.object({
  name: z.string(),
  type: z.enum(["redis", "mqtt", "amqp"]),
  broker: z.string().describe("Its host and port."),
  node: z.string().describe("The node that runs it. The counts are that node's, since it started."),
  state: z.enum(["ok", "starting", "failing", "standby"]),
  error: z.string().optional(),
  connected: z.boolean(),
  waiting: z.int().describe("Messages taken from the broker and not yet stored."),
  stored: z.int(),
  duplicates: z.int(),
  deadLetters: z.int(),
  deadLetterChannel: z.string(),
  connections: z.int().describe("How often it has subscribed."),
});

export type SourceStatus = z.infer<typeof statusSchema>;

const QUESTION = "sources.status";

function toReport({ name, state, error, waiting, type, broker, stored, deadLetters }: SourceStatus): Report {
  return { kind: "source", name, state, error, lag: waiting, details: { type, broker, stored, deadLetters } };
}

function addMetrics({ metrics }: Core, read: () => SourceStatus[]): void {
  const add = (kind: "gauge" | "counter", name: string, help: string, value: (status: SourceStatus) => number) => {
    const samples = () => read().map((status) => [{ source: status.name }, value(status)] as const);
    metrics[kind](`tidewire_source_${name}`, help, samples, ["source"]);
  };
  add("gauge", "up", "1 if this node runs the source, and nothing is failing.", ({ state }) => Number(state === "ok"));
  add("gauge", "waiting", "Messages taken from the broker and not yet stored.", ({ waiting }) => waiting);
  add("counter", "messages_total", "Messages published.", ({ stored }) => stored);
  add("counter", "duplicates_total", "Messages whose id had been stored already.", ({ duplicates }) => duplicates);
  add("counter", "dead_letters_total", "Messages sent to the dead-letter channel.", ({ deadLetters }) => deadLetters);
  add("counter", "connections_total", "Times that the source has subscribed.", ({ connections }) => connections);
}

export function showStatus(core: Core, read: () => SourceStatus[]): void {
  core.reporters.push(() => read().map(toReport));
  addMetrics(core, read);
  core.cluster.handle(QUESTION, read);
  core.api.route(
    {
      method: "GET",
      path: "/v1/sources",
      tag: "Sources",
      summary: "The state of each source, from the node that runs it",
      auth: "admin",
      reply: z.object({ sources: z.array(statusSchema) }),
    },
    async () => {
      const answers = await core.cluster.askAll<SourceStatus[]>(QUESTION);
      const running = answers.flatMap(({ answer }) => answer).filter(({ state }) => state !== "standby");
      return { sources: [...new Map([...read(), ...running].map((status) => [status.name, status])).values()] };
    },
  );
}
