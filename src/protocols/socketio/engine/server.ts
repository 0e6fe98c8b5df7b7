// Engine.IO's endpoint, in revisions 3 and 4: handshakes, polling and WebSockets.
import type { ServerResponse } from "node:http";
import type { Core } from "../../../core/core.js";
import { readBody, requestLimit } from "../../../http/body.js";
import { refuseUpgrade, sendText } from "../../../http/respond.js";
import type { Mount, Upgrade, Visit } from "../../../http/router.js";
import { type PollDialect, type PollingLink, PollingSessions } from "../../../transports/polling.js";
import { type Frames, Framing } from "../../../transports/run.js";
import { separateMessages } from "../../../transports/websocket-frames.js";
import { type Coding, codingOf, decodePayload, encodePayload, type Revision, withTypeByte } from "./payloads.js";
import { Engine, type EngineSession, type Opening } from "./session.js";
import { Probe } from "./upgrade.js";

const TEXT_TYPE = "text/plain; charset=UTF-8";
const BINARY_TYPE = "application/octet-stream";

/** Engine.IO's own errors, which its clients and tools know by number. */
const refusals = {
  transport: '{"code":0,"message":"Transport unknown"}',
  session: '{"code":1,"message":"Session ID unknown"}',
  method: '{"code":2,"message":"Bad handshake method"}',
  jsonp: '{"code":3,"message":"JSONP polling is not served"}',
  revision: '{"code":5,"message":"Unsupported protocol version"}',
};

/** A packet as revision 3 has it on a WebSocket, which is also how its sessions receive one. */
const typed = (packet: string | Uint8Array) => (typeof packet === "string" ? packet : withTypeByte(packet));

const framings: Record<Revision, Framing> = {
  3: new Framing((packets) => separateMessages.pack(packets.map(typed))),
  4: separateMessages,
};

interface Poller {
  readonly session: EngineSession;
  readonly link: PollingLink;
  readonly coding: Coding;
  probe?: Probe;
}

function faultIn(query: URLSearchParams, transport: string): string | undefined {
  if (query.get("transport") !== transport) return refusals.transport;
  if (query.get("EIO") !== "3" && query.get("EIO") !== "4") return refusals.revision;
  return query.has("j") ? refusals.jsonp : undefined;
}

const revisionOf = ({ query }: Visit): Revision => (query.get("EIO") === "3" ? 3 : 4);

function dialectOf(coding: Coding): PollDialect {
  const send = (response: ServerResponse, packets: Frames) => {
    const body = encodePayload(packets, coding);
    if (typeof body === "string") return sendText(response, 200, body, TEXT_TYPE);
    response.writeHead(200, { "content-type": BINARY_TYPE, "cache-control": "no-store" }).end(body);
  };
  return {
    reply: (response, packets) => send(response, packets.length > 0 ? packets : [Engine.noop]),
    // Never in one reply with messages: a client would act on it first, and then miss their offsets.
    replyClosed: (response) => send(response, [Engine.close]),
  };
}

export class EngineServer implements Mount {
  readonly #core: Core;
  readonly #pingTimeout: number;
  readonly #create: (opening: Opening) => EngineSession;
  readonly #pollers: PollingSessions<Poller>;

  constructor(core: Core, pingTimeout: number, create: (opening: Opening) => EngineSession) {
    this.#core = core;
    this.#pingTimeout = pingTimeout;
    this.#create = create;
    this.#pollers = new PollingSessions(core.cluster);
  }

  async request(visit: Visit, response: ServerResponse): Promise<void> {
    const { method } = visit.request;
    const id = visit.query.get("sid");
    const fault = faultIn(visit.query, "polling");
    if (fault) return sendText(response, 400, fault);
    if (method !== "GET" && (method !== "POST" || id === null)) return sendText(response, 400, refusals.method);
    if (id === null) return this.#openPolling(visit, response);

    // A deadline that has passed counts now, not at the next tick.
    const known = this.#pollers.get(id)?.session;
    if (known?.open) known.tick(Date.now());
    const poller = await this.#pollers.find(id, visit, response);
    if (poller === "forwarded") return;
    if (!poller) return sendText(response, 400, refusals.session);
    if (method === "POST") return this.#post(poller, visit, response);
    poller.link.hold(response);
    if (poller.probe?.switching) poller.link.release();
  }

  async upgrade(upgrade: Upgrade): Promise<void> {
    const { cluster, connections, webSockets } = this.#core;
    const fault = faultIn(upgrade.query, "websocket");
    if (fault) return refuseUpgrade(upgrade.socket, 400, fault);
    const id = upgrade.query.get("sid");
    if (id === null) {
      connections.admit(upgrade.address);
      return webSockets.accept(upgrade, framings[revisionOf(upgrade)], (link) => this.#open(link, upgrade).begin());
    }

    const poller = this.#pollers.get(id);
    if (!poller && (await cluster.forwardUpgrade(id, upgrade))) return;
    webSockets.accept(upgrade, framings[poller?.coding.revision ?? 4], (link) => {
      if (!poller?.session.open || poller.probe?.over === false) link.close(1008, "No such session is polling.");
      else poller.probe = new Probe(poller.session, poller.link, link);
    });
  }

  #open(link: Opening["link"], visit: Visit): EngineSession {
    return this.#create({ link, visit, revision: revisionOf(visit), pingTimeout: this.#pingTimeout });
  }

  #openPolling(visit: Visit, response: ServerResponse): void {
    this.#core.connections.admit(visit.address);
    const coding = codingOf(revisionOf(visit), visit.query);
    const poller = this.#pollers.open(dialectOf(coding), (link) => ({
      link,
      coding,
      session: this.#open(link, visit),
    }));
    poller.link.hold(response);
    poller.session.begin();
  }

  async #post({ link, coding }: Poller, { request }: Visit, response: ServerResponse): Promise<void> {
    await link.push(async () => {
      const body = await readBody(request, requestLimit(this.#core.config.limits.messageBytes));
      const packets = decodePayload(body, request.headers["content-type"] === BINARY_TYPE, coding);
      return coding.revision === 3 ? packets.map(typed) : packets;
    });
    sendText(response, 200, "ok", TEXT_TYPE);
  }
}
