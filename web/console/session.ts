import { connect } from "../../src/client/index.js";
import type { Session as Login, User } from "../../src/client/messenger/types.js";
import { type Body, hasCode, type Method, path, send, serverUrl } from "./http.js";
import { stored } from "./stored.js";

type Credential = { apiKey: string } | { login: Login; renewAt: number };

/** For this tab alone, and gone when it closes. */
const remembered = stored<Credential>(() => sessionStorage, "tidewire.console.session");

async function logIn(body: object): Promise<{ login: Login; renewAt: number }> {
  const login: Login = JSON.parse(await send("POST", "/v1/login", undefined, body));
  return { login, renewAt: Date.now() + login.expiresIn / 2 };
}

const logOut = ({ device, token }: Login) => send("DELETE", path`/v1/devices/${device.id}`, token).catch(() => {});

const isRefusal = (error: unknown) => hasCode(error, "unauthorized") || hasCode(error, "token_expired");

/** A signed-in operator: the API key, or an admin user of the messenger. */
export class Session {
  /** `reason` is given unless they signed out themselves. */
  onEnd: ((reason?: string) => void) | undefined;
  #credential: Credential;
  #renewing: Promise<string> | undefined;
  #ended = false;

  private constructor(credential: Credential) {
    this.#credential = credential;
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
    const credential = await logIn({ user, password, newPassword, device: { name: "Console" } });
    const me: User = JSON.parse(await send("GET", "/v1/me", credential.login.token));
    if (me.admin) return new Session(credential);
    await logOut(credential.login);
    throw new Error("Only an admin can use the console.");
  }

  /** Undefined for the API key. */
  get user(): string | undefined {
    return "login" in this.#credential ? this.#credential.login.user : undefined;
  }

  connect() {
    return connect(serverUrl, "apiKey" in this.#credential ? this.#credential : { token: () => this.#bearer() });
  }

  async text(method: Method, route: string, body?: Body): Promise<string> {
    try {
      return await send(method, route, await this.#bearer(), body);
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
    if ("login" in this.#credential) void logOut(this.#credential.login);
    this.#end(reason);
  }

  #end(reason?: string): void {
    if (this.#ended) return;
    this.#ended = true;
    remembered.write(undefined);
    this.onEnd?.(reason);
  }

  async #bearer(): Promise<string> {
    const credential = this.#credential;
    if ("apiKey" in credential) return credential.apiKey;
    if (Date.now() < credential.renewAt) return credential.login.token;
    // A refresh token works once, so all who wait share one renewal.
    this.#renewing ??= this.#renew(credential.login).finally(() => {
      this.#renewing = undefined;
    });
    return this.#renewing;
  }

  async #renew({ refreshToken }: Login): Promise<string> {
    const renewed = await logIn({ refreshToken });
    this.#credential = renewed;
    if (!this.#ended) remembered.write(renewed);
    return renewed.login.token;
  }
}
