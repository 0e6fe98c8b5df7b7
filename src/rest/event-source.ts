import type { ServerResponse } from "node:http";
import { Connection } from "../core/connection.js";
import type { Core } from "../core/core.js";
import type { Ending } from "../core/endings.js";
import { gapNotice, messageJson } from "../core/messages.js";
import type { Call } from "../http/api.js";
import { locate, type Wanted } from "../hub/history.js";
import type { Encoder, Gap } from "../hub/sink.js";
import type { Log } from "../log/log.js";
import { EventStreamLink } from "../transports/event-stream.js";
import type { TidewireError } from "../wire/errors.js";
import type { Push } from "../wire/protocol.js";

export function eventEncoder(log: Log): Encoder<string> {
  return (entry, match) => {
    const id = entry.offset > 0 ? `id: ${log.cursorAt(entry.position)}\n` : "";
    return `${id}data: ${messageJson(log, entry, match)}\n\n`;
  };
}

/** Spread out, so that a restart does not bring every browser back in the same instant. */
const retryField = () => `retry: ${500 + Math.floor(Math.random() * 2000)}\n`;

/** An `EventSource` stops for good on any status but 200, and comes back by itself after a stream that ends. */
export function endStreamAtOnce(response: ServerResponse): void {
  response
    .writeHead(200, { "content-type": "text/event-stream", "cache-control": "no-store" })
    .end(`${retryField()}\n`);
}

/** A plain `EventSource`: one tail, and nothing to read from the client. */
export class EventSourceSession extends Connection {
  readonly encoder: Encoder<string>;

  private constructor(core: Core, { visit, response }: Call, encoder: Encoder<string>) {
    super(core, new EventStreamLink(response), visit);
    this.encoder = encoder;
  }

  static async open(core: Core, call: Call, names: string[], wanted: Wanted, encoder: Encoder<string>): Promise<void> {
    const { access, hub, log, connections } = core;
    const start = await locate(hub, call, names, wanted);
    // All that can refuse comes before the status line, and after the last wait.
    connections.admit(call.visit.address);
    access.vet(call.principal);
    for (const name of names) access.checkRead(call, name);
    if (call.visit.request.method === "HEAD") return endStreamAtOnce(call.response);

    const session = new EventSourceSession(core, call, encoder);
    session.signIn(call.principal);
    const tail = hub.follow(session, names);
    session.tails.set("", tail);
    const cursor = log.cursorAt(start.position);
    session.link.send(`event: ready\nid: ${cursor}\n${retryField()}data: {"cursor":"${cursor}"}\n\n`);
    tail.rewind(start);
  }

  get protocol(): string {
    return "native";
  }

  handle(): void {}

  gap(gap: Gap): void {
    this.#send(gapNotice(gap), `id: ${this.core.log.cursorAt(gap.position)}\n`);
  }

  denied(name: string, error: TidewireError): void {
    this.#send({ op: "unsubscribed", channel: name, error });
  }

  protected farewell({ error, reconnect }: Ending): void {
    this.#send({ op: "close", error, reconnect });
    this.link.close();
  }

  protected override beat(): void {
    this.link.send(": ping\n\n");
  }

  #send(line: Push, id = ""): void {
    this.link.send(`event: ${line.op}\n${id}data: ${JSON.stringify(line)}\n\n`);
  }
}
