import { serverUrl } from "../client.js";
import { Emitter } from "../emitter.js";
import { ClientError } from "../errors.js";
import type { ClientOptions } from "../options.js";
import { fetchOk, type Request, readJson } from "./http.js";
import { inMemory, type KeptSession, SessionKeeper, type SessionStore } from "./session.js";

export interface MessengerOptions extends ClientOptions {
  /** From `login`, in place of a token. Give a store, to keep the session as it is renewed. */
  session?: KeptSession | SessionStore | undefined;
}

/** Makes requests with whichever credential it was given. */
export class Caller extends Emitter<{ signedOut: undefined }> {
  readonly url: string;
  readonly keeper: SessionKeeper | undefined;
  readonly closing = new AbortController();
  readonly #options: MessengerOptions;

  constructor(url: string | URL, options: MessengerOptions) {
    super();
    const { session } = options;
    this.url = serverUrl(url);
    this.#options = options;
    this.keeper = session && new SessionKeeper(this.url, "load" in session ? session : inMemory(session));
  }

  async token(refused?: string): Promise<string | undefined> {
    const { token, apiKey } = this.#options;
    if (!this.keeper) return apiKey ?? (typeof token === "function" ? token() : token);
    try {
      return await this.keeper.token(refused);
    } catch (error) {
      if (!this.keeper.store.load()) this.signOut();
      throw error;
    }
  }

  async fetch(path: string, request: Request = {}): Promise<Response> {
    const attempt = (token: string | undefined) =>
      fetchOk(this.url + path, { ...request, headers: { ...this.#options.headers, ...request.headers } }, token);
    const token = await this.token();
    try {
      return await attempt(token);
    } catch (error) {
      const refused = error instanceof ClientError && (error.code === "token_expired" || error.code === "unauthorized");
      if (!refused || !this.keeper) throw error;
      return attempt(await this.token(token));
    }
  }

  async json<Reply>(path: string, request?: Request): Promise<Reply> {
    return readJson(await this.fetch(path, request));
  }

  signOut(): void {
    if (this.closing.signal.aborted) return;
    this.keeper?.store.save(undefined);
    this.emit("signedOut", undefined);
    this.closing.abort();
  }
}
