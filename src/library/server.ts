import type { Server as NetServer } from "node:net";
import { SERVER } from "../access/principal.js";
import type { TokenOptions } from "../access/tokens.js";
import { parseConfig, type Settings } from "../config/schema.js";
import { ConfigError } from "../config/values.js";
import type { Core } from "../core/core.js";
import { toPayload } from "../core/values.js";
import { type Assembly, assemble } from "../server/assemble.js";
import { listen } from "../server/listen.js";
import { messageOf, TidewireError } from "../wire/errors.js";
import { checkDepth } from "../wire/json.js";
import type { Member, Receipt } from "../wire/protocol.js";
import { attach } from "./attach.js";
import { type Authenticate, type Identity, toAuthenticator } from "./authenticate.js";
import { type ApplicationLogger, forwardTo } from "./logger.js";
import { Reception } from "./reception.js";
import {
  answerOtherNodes,
  type FoundSocket,
  findSockets,
  type RemoteSocket,
  reach,
  type SocketFilter,
} from "./remote.js";
import type { Socket } from "./socket.js";
import { removeStaleSocket } from "./unix-socket.js";

/** Every key of the configuration file, and what only code can give. */
export type ServerOptions = Settings & {
  authenticate?: Authenticate | undefined;
  /** Takes the place of standard error. `logLevel` still applies. */
  logger?: ApplicationLogger | undefined;
};

/** A port and host, which default to the server's options; or the path of a Unix socket. */
export interface ListenOptions {
  port?: number | undefined;
  host?: string | undefined;
  path?: string | undefined;
}

export interface PublishOptions {
  event?: string | undefined;
  /** A second publish with the same key and channel within 10 minutes stores nothing. */
  key?: string | undefined;
}

export interface Namespace {
  /** The client's commands wait for an async handler, for up to 2 seconds. Returns a function that removes it. */
  onConnection(handler: (socket: Socket) => unknown): () => void;
  /** Those that are open on this node. */
  readonly sockets: Socket[];
}

/**
 * Opens the store, and resolves to a server that is ready to `listen` or `attach`.
 *
 *     const server = await createServer({ data: "./data" });
 *     server.onConnection((socket) => socket.handle("sum", ([a, b]) => a + b));
 *     await server.listen({ port: 7400 });
 */
export async function createServer(options: ServerOptions = {}): Promise<Server> {
  const { authenticate, logger: target, ...settings } = options;
  if (authenticate !== undefined && typeof authenticate !== "function") {
    throw new ConfigError('Bad configuration: "authenticate" must be a function');
  }
  if (target !== undefined && typeof target?.error !== "function") {
    throw new ConfigError('Bad configuration: "logger" must have the methods debug, info, warn and error');
  }
  const config = parseConfig(settings);
  if (config.workers > 1) {
    throw new ConfigError('"workers" is for `tidewire serve`. Run several copies of your program with one "store".');
  }
  const reception = new Reception();
  const authenticator = authenticate && toAuthenticator(authenticate, (error) => reception.report(error));
  const logger = target && forwardTo(target, config.logLevel);
  return new Server(await assemble(config, { authenticator, application: reception, logger }), reception);
}

export class Server implements Namespace {
  readonly #assembly: Assembly;
  readonly #core: Core;
  readonly #reception: Reception;
  /** The listeners and attachments. One that failed to open resolves to nothing. */
  readonly #doors: Promise<{ close(): Promise<void> } | undefined>[] = [];
  #closing: Promise<void> | undefined;

  /** @internal */
  constructor(assembly: Assembly, reception: Reception) {
    const { logger, cluster } = assembly.core;
    this.#assembly = assembly;
    this.#core = assembly.core;
    this.#reception = reception;
    reception.log = (error, socket) =>
      logger.error({ err: error, connection: socket?.id }, "The application hit a fault");
    answerOtherNodes(cluster, reception.guests);
  }

  /** The back end's credential, whether it was configured or generated. */
  get apiKey(): string {
    return this.#core.secrets.apiKey;
  }

  /** While false, newcomers are refused with 503 and `/readyz` fails. Those already connected stay. */
  get accepting(): boolean {
    return this.#core.connections.accepting;
  }

  set accepting(accepting: boolean) {
    this.#core.connections.accepting = accepting && !this.#closing;
  }

  /** Those that are open on this node, in every namespace. */
  get sockets(): Socket[] {
    return [...this.#reception.guests.values()];
  }

  /** The socket with this id, if it is open on this node. */
  socket(id: string): Socket | undefined {
    return this.#reception.guests.get(id);
  }

  /** The socket with this id, on whichever node it is. */
  to(id: string): RemoteSocket {
    return reach(this.#core.cluster, id);
  }

  /** The sockets on all nodes that answer within 2 seconds. */
  findSockets(filter: SocketFilter = {}): Promise<FoundSocket[]> {
    return findSockets(this.#core.cluster, filter);
  }

  onConnection(handler: (socket: Socket) => unknown): () => void {
    return this.#reception.onConnection("/", handler);
  }

  /** Serves a Socket.IO namespace, such as "/admin". Clients are refused on any that was not named here. */
  namespace(name: string): Namespace {
    if (typeof name !== "string" || !/^\/[^,?]*$/.test(name)) {
      throw new TypeError('A namespace starts with a slash and holds no "," or "?", such as "/admin".');
    }
    const reception = this.#reception;
    reception.open(name);
    return {
      onConnection: (handler) => reception.onConnection(name, handler),
      get sockets() {
        return [...reception.guests.values()].filter(({ namespace }) => namespace === name);
      },
    };
  }

  /** Hears what the application's handlers throw, which is otherwise logged. Returns a function that removes it. */
  onError(handler: (error: unknown, socket: Socket | undefined) => unknown): () => void {
    return this.#reception.onError(handler);
  }

  async listen(options: ListenOptions | number = {}): Promise<{ url: string }> {
    this.#checkOpen();
    const opening = this.#open(typeof options === "number" ? { port: options } : options);
    this.#doors.push(opening.catch(() => undefined));
    return { url: (await opening).url };
  }

  /**
   * Serves everything under `path` of an HTTP server, and leaves the rest of it alone. With no path it serves only
   * the protocols and its own routes under /v1.
   */
  attach(server: NetServer, { path }: { path?: string | undefined } = {}): void {
    this.#checkOpen();
    this.#doors.push(Promise.resolve(attach(this.#core, server, path)));
  }

  /** Resolves once the message is stored. Calls keep their order, awaited or not. Bytes go in as a `Uint8Array`. */
  async publish(channel: string, value: unknown, { event, key }: PublishOptions = {}): Promise<Receipt> {
    const { data, encoding } = toPayload(value);
    const [receipt] = await this.#core.publisher.publish(SERVER, [
      { channel, data: serialize(data), encoding, event, key },
    ]);
    return receipt as Receipt;
  }

  /** A copy of a channel's members, on all nodes. */
  members(channel: string): Member[] {
    return JSON.parse(JSON.stringify([...this.#core.presence.members(channel)]));
  }

  token(options: TokenOptions): Promise<string> {
    return this.#core.access.tokens.sign(options);
  }

  /** Checks a token as the server does when there is no `authenticate`, which may return the result as it is. */
  async verify(token: string): Promise<Identity> {
    const { user, subscribe, publish, info, expires, claims } = await this.#core.access.tokens.verify(token);
    return { user, subscribe, publish, info, expires, claims };
  }

  /** Ends a user's connections on all nodes, and refuses the tokens that they were given until now. */
  revoke(user: string): Promise<void> {
    return this.#core.access.revocations.revoke(user);
  }

  /** Finishes what was accepted, tells clients to reconnect, and leaves no handle open. Attached servers keep running. */
  close(): Promise<void> {
    this.#closing ??= this.#shutDown();
    return this.#closing;
  }

  async #open({ port, host, path }: ListenOptions) {
    const { config } = this.#core;
    if (path === undefined) return listen(this.#core, { port: port ?? config.port, host: host ?? config.host });
    await removeStaleSocket(path);
    return listen(this.#core, { path });
  }

  async #shutDown(): Promise<void> {
    this.#core.connections.accepting = false;
    const doors = this.#doors.map(async (door) => (await door)?.close());
    await Promise.all([...doors, this.#assembly.close()]);
  }

  #checkOpen(): void {
    if (this.#closing) throw new TidewireError("unavailable", "This server has been closed. Create another.");
  }
}

function serialize(value: unknown): string {
  let json: string | undefined;
  try {
    json = JSON.stringify(value);
  } catch (cause) {
    throw new TidewireError("bad_request", `The data cannot be written as JSON: ${messageOf(cause)}`, { cause });
  }
  if (json === undefined)
    throw new TidewireError("bad_request", `The data must be JSON or bytes, not ${typeof value}.`);
  checkDepth(json);
  return json;
}
