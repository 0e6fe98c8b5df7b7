import { connect } from "../../src/client/index.js";
import { type KeptSession, login, SessionKeeper } from "../../src/client/messenger/session.js";
import type { User } from "../../src/client/messenger/types.js";
import { type Body, hasCode, type Method, path, send, serverUrl } from "./http.js";
import { stored } from "./stored.js";

type Credential = { apiKey: string } | KeptSession;

/** For this tab alone, and gone when it closes. */
const remembered = stored<Credential>(() => sessionStorage, "tidewire.console.session");

const logOut = ({ device, token }: KeptSession) =>
  send("DELETE", path`/v1/devices/${device.id}`, token).catch(() => {});

const isRefusal = (error: unknown) => hasCode(error, "unauthorized") || hasCode(error, "token_expired");

/** A signed-in operator: the API key, or an admin user of the messenger. */
export class Session {
  /** `reason` is given unless they signed out themselves. */
  onEnd: ((reason?: string) => void) | undefined;
  readonly #apiKey: string | undefined;
  #login: KeptSession | undefined;
  readonly #keeper = new SessionKeeper(serverUrl, {
    load: () => this.#login,
    save: (login) => {
      this.#login = login;
      remembered.write(login);
    },
  });
  #ended = false;

  private constructor(credential: Credential) {
    if ("apiKey" in credential) this.#apiKey = credential.apiKey;
    else this.#login = credential;
    remembered.write(credential);
  }

  static restore(): Session | undefined {
    const credential = remembered.read();
    return credential && new Session(credential);
  }

  static async withKey(apiKey: string): Promise<Session> {
    const wrong = new Error("That is not this server's API key.");
    // Anything else cannot even be put in a header.
    if (!/^[!-~\u00a1-\u00ff]+$/.test(apiKey)) throw wrong;
    await send("GET", "/v1/admin/overview", apiKey).catch((error) => {
      throw isRefusal(error) || hasCode(error, "forbidden") ? wrong : error;
    });
    return new Session({ apiKey });
  }

  static async asUser(user: string, password: string, newPassword?: string): Promise<Session> {
    const session = await login(serverUrl, { user, password, newPassword, device: { name: "Console" } });
    const me: User = JSON.parse(await send("GET", "/v1/me", session.token));
    if (me.admin) return new Session(session);
    await logOut(session);
    throw new Error("Only an admin can use the console.");
  }

  /** Undefined for the API key. */
  get user(): string | undefined {
    return this.#login?.user;
  }

  connect() {
    return connect(serverUrl, this.#apiKey ? { apiKey: this.#apiKey } : { token: () => this.#keeper.token() });
  }

  async text(method: Method, route: string, body?: Body): Promise<string> {
    try {
      return await send(method, route, this.#apiKey ?? (await this.#keeper.token()), body);
    } catch (error) {
      if (isRefusal(error)) this.#end("Your session has ended. Sign in again.");
      else if (route.startsWith("/v1/admin/") && hasCode(error, "forbidden"))
        this.signOut("You are no longer an admin.");
      throw error;
    }
  }

  async call<Reply>(method: Method, route: string, body?: Body): Promise<Reply> {
    return JSON.parse(await this.text(method, route, body));
  }

  signOut(reason?: string): void {
    if (this.#login) void logOut(this.#login);
    this.#end(reason);
  }

  #end(reason?: string): void {
    if (this.#ended) return;
    this.#ended = true;
    this.#keeper.store.save(undefined);
    this.onEnd?.(reason);
  }
}
