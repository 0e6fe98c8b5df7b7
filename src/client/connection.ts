import { messageOf } from "../wire/errors.js";
import type { Connected, Push } from "../wire/protocol.js";
import { ClientError, fromServer, unreachable } from "./errors.js";
import { Link } from "./link.js";
import type { ClientOptions, State, TransportName } from "./options.js";
import type { Transport, Transports } from "./transports/transport.js";

const BACKOFF_GROWTH = 1.5;
/** A link that lasts this long, or carries a message, has worked. One that is accepted and dropped at once has not. */
const STABLE_MS = 3000;
/** After a drop, the transport that worked is tried alone this often, before the others are suspected to do better. */
const LOYAL_ATTEMPTS = 2;
/** A token function whose tokens are refused this often in a row has no good one to give. */
const MAX_REFUSALS = 3;
/** Early enough for a background tab, whose timers fire once a minute. */
const REFRESH_AHEAD_MS = 120_000;
const SHORTEST_REFRESH_MS = 200;
const LONGEST_TIMER_MS = 2 ** 31 - 1;
const TOKEN_TIMEOUT_MS = 15_000;

export interface ConnectionListener {
  /** Fields to add to the `connect` command. */
  greeting(): object;
  /** The connection's `link` has just been set or cleared, or it has closed. */
  changed(): void;
  pushed(push: Push, line: string): void;
  /** An attempt failed, a link dropped, or a token could not be had. */
  failed(error: ClientError): void;
}

/** Keeps one link open: it picks a transport, signs in, refreshes the token, and comes back after a drop. */
export class Connection {
  state: State = "connecting";
  /** Set while connected. */
  link: Link | undefined;
  welcome: (Connected & { transport: TransportName }) | undefined;
  /** Why it closed, or why it is not connected. */
  error: ClientError | undefined;
  /** Attempts since a link last worked. Each makes the next wait longer. */
  failures = 0;

  readonly #url: string;
  readonly #options: ClientOptions;
  readonly #transports: Transports;
  readonly #names: readonly TransportName[];
  readonly #listener: ConnectionListener;
  /** The link that is open or opening. */
  #current: Link | undefined;
  /** Counts attempts, so that a token which comes for an old one is ignored. */
  #turn = 0;
  #refusals = 0;
  /** One at a time: the wait to reconnect, for a token, or to refresh it. */
  #timer: ReturnType<typeof setTimeout> | undefined;
  /** A link seldom survives a change of network, and its silence would take heartbeats to show. */
  readonly #onOnline = () => this.reconnect();

  constructor(url: string, options: ClientOptions, transports: Transports, listener: ConnectionListener) {
    this.#url = url;
    this.#options = options;
    this.#transports = transports;
    this.#names = options.transports ?? ["websocket", "sse", "poll"];
    this.#listener = listener;
    if (this.#names.length === 0 || !this.#names.every((name) => transports[name])) {
      throw new ClientError("bad_request", 'transports must list "websocket", "sse" or "poll".');
    }
    globalThis.addEventListener?.("online", this.#onOnline);
    this.#attempt();
  }

  /** Starts afresh at once, from the first transport. */
  reconnect(): void {
    if (this.state === "closed") return;
    this.failures = 0;
    this.#attempt(this.#names);
    if (this.link) this.#enter("reconnecting");
  }

  close(error?: ClientError): void {
    if (this.state === "closed") return;
    this.#abandon();
    globalThis.removeEventListener?.("online", this.#onOnline);
    this.error = error;
    this.#enter("closed");
    if (error) this.#listener.failed(error);
  }

  #enter(state: State, link?: Link): void {
    this.state = state;
    this.link = link;
    this.#listener.changed();
  }

  #abandon(): void {
    this.#turn++;
    clearTimeout(this.#timer);
    this.#current?.close();
  }

  #after(delay: number, action: () => void): void {
    clearTimeout(this.#timer);
    this.#timer = setTimeout(action, Math.min(delay, LONGEST_TIMER_MS));
  }

  /** Calls one of its arguments, unless the attempt is over by then. */
  async #fetchToken(use: (token: string | undefined) => void, fail: (error: ClientError) => void): Promise<void> {
    const turn = this.#turn;
    const { token } = this.#options;
    let fetched: string | undefined;
    try {
      fetched = await new Promise((resolve, reject) => {
        this.#after(TOKEN_TIMEOUT_MS, () => reject("it gave no answer"));
        Promise.resolve(typeof token === "function" ? token() : token).then(resolve, reject);
      });
    } catch (cause) {
      if (turn === this.#turn)
        fail(new ClientError("unavailable", `The token function failed: ${messageOf(cause)}`, cause));
      return;
    }
    if (turn !== this.#turn) return;
    clearTimeout(this.#timer);
    use(fetched ?? undefined);
  }

  #attempt(names = this.welcome && this.failures <= LOYAL_ATTEMPTS ? this.#lastWorking() : this.#names): void {
    this.#abandon();
    this.#fetchToken(
      (token) => this.#dial(names, token),
      (error) => this.#retry(error),
    );
  }

  #lastWorking(): readonly TransportName[] {
    const names = this.#names.filter((name) => name === this.welcome?.transport);
    return names.length > 0 ? names : this.#names;
  }

  #dial([name, ...others]: readonly TransportName[], token: string | undefined): void {
    const { apiKey, headers, connectTimeout = 5000 } = this.#options;
    let answeredAt = 0;
    let link: Link;

    const dropped = (error: ClientError) => {
      if (!answeredAt && others.length > 0) return this.#dial(others, token);
      if (this.link && Date.now() - answeredAt > STABLE_MS) this.failures = 0;
      this.#retry(error);
    };
    const pushed = (push: Push, line: string) => {
      if (push.op === "message") this.failures = 0;
      if (push.op !== "close") this.#listener.pushed(push, line);
      // Before the welcome, its error must not pass for a refusal: the server may only have been slow to sign us in.
      else if (push.reconnect) link.drop(answeredAt ? fromServer(push.error) : undefined);
      else this.close(fromServer(push.error));
    };
    try {
      link = new Link(this.#transports[name as TransportName] as Transport, this.#url, headers, { pushed, dropped });
    } catch (cause) {
      // The platform lacks this transport, or forbids it.
      dropped(unreachable(cause));
      return;
    }
    this.#current = link;
    // A slow network gets more time on each round.
    link.limit(connectTimeout * Math.min(this.failures + 1, 4));
    link.send<Connected>({ op: "connect", token, apiKey, ...this.#listener.greeting() }, ({ ok, error }) => {
      answeredAt = Date.now();
      if (error) return link.drop(fromServer(error));
      this.#refusals = 0;
      this.error = undefined;
      this.welcome = { transport: name as TransportName, ...ok };
      link.expect(ok.heartbeat);
      this.#planRefresh(link, ok.expiresIn);
      this.#enter("connected", link);
    });
  }

  #retry(error: ClientError): void {
    const { token, reconnectDelay = 1000, maxReconnectDelay = 15_000, reconnectAttempts = Infinity } = this.#options;
    const refused = ["unauthorized", "token_expired", "forbidden", "bad_request"].includes(error.code);
    // A link that was ended for its credential gets one more try, since a cookie may have been renewed.
    const hopeless = refused && !this.link && (typeof token !== "function" || ++this.#refusals >= MAX_REFUSALS);
    if (hopeless || this.failures >= reconnectAttempts) {
      this.close(error);
      return;
    }
    this.#abandon();
    const longest = Math.min(reconnectDelay * BACKOFF_GROWTH ** this.failures++, maxReconnectDelay);
    this.#after(longest * (1 - 0.8 * Math.random()), () => this.#attempt());
    this.error = error;
    if (this.link) this.#enter("reconnecting");
    if (this.state !== "closed") this.#listener.failed(error);
  }

  #planRefresh(link: Link, expiresIn: number | undefined): void {
    if (expiresIn === undefined || typeof this.#options.token !== "function") return;
    const expires = Date.now() + expiresIn;
    const tryAgain = (error: ClientError) => {
      this.#planRefresh(link, expires - Date.now());
      this.#listener.failed(error);
    };
    const refresh = (token: string | undefined) =>
      link.send<Pick<Connected, "expiresIn">>({ op: "refresh", token }, ({ ok, error }) =>
        error ? tryAgain(fromServer(error)) : this.#planRefresh(link, ok.expiresIn),
      );
    const delay = Math.max(expiresIn / 2, expiresIn - REFRESH_AHEAD_MS, SHORTEST_REFRESH_MS);
    this.#after(delay, () => this.#fetchToken(refresh, tryAgain));
  }
}
