import { randomId, serverUrl } from "../client.js";
import { ClientError } from "../errors.js";
import { fetchOk, readJson } from "./http.js";
import type { DeviceDetails, Session } from "./types.js";

export interface Credentials {
  user: string;
  password: string;
  /** Replaces the password. Without it, signing in with a temporary one fails as `forbidden`. */
  newPassword?: string | undefined;
  device: DeviceDetails;
}

export interface KeptSession extends Session {
  /** By this device's own clock. */
  renewAt: number;
  /** Of a renewal that has had no answer yet. */
  renewalKey?: string;
}

/** Where a device keeps its session, which changes each time that it is renewed. */
export interface SessionStore {
  load(): KeptSession | undefined;
  /** `undefined` means that the device was signed out. */
  save(session: KeptSession | undefined): void;
}

async function obtain(url: string, json: object): Promise<KeptSession> {
  const session = await readJson<Session>(await fetchOk(`${url}/v1/login`, { json }));
  return { ...session, renewAt: Date.now() + session.expiresIn / 3 };
}

/** Signs in as a new device. Give the result to `connect`. */
export const login = async (url: string | URL, credentials: Credentials): Promise<KeptSession> =>
  obtain(serverUrl(url), credentials);

export function inMemory(first: KeptSession): SessionStore {
  let kept: KeptSession | undefined = first;
  return {
    load: () => kept,
    save: (session) => {
      kept = session;
    },
  };
}

/** Hands out a device's token, and renews it when it is due. */
export class SessionKeeper {
  readonly store: SessionStore;
  readonly #url: string;
  #renewing: Promise<KeptSession> | undefined;

  constructor(url: string, store: SessionStore) {
    this.#url = url;
    this.store = store;
  }

  /** `refused` is a token that the server has just turned down. */
  async token(refused?: string): Promise<string> {
    const session = this.#load();
    if (session.token !== refused && Date.now() < session.renewAt) return session.token;
    this.#renewing ??= this.#renew(session).finally(() => {
      this.#renewing = undefined;
    });
    return (await this.#renewing).token;
  }

  #load(): KeptSession {
    const session = this.store.load();
    if (!session) throw new ClientError("unauthorized", "This device is signed out. Sign in again.");
    return session;
  }

  /** A refresh token works once, so tabs that share a store take turns, and all but the first find it done. */
  async #renew(stale: KeptSession): Promise<KeptSession> {
    const renew = async () => {
      const session = this.#load();
      const { refreshToken, renewalKey: key = randomId() } = session;
      if (refreshToken !== stale.refreshToken) return session;
      // Saved first, so that the renewal can be repeated if its reply is lost, even by a later run.
      this.store.save({ ...session, renewalKey: key });
      try {
        const renewed = await obtain(this.#url, { refreshToken, key });
        // The user may have signed out meanwhile.
        if (this.store.load()?.device.id === renewed.device.id) this.store.save(renewed);
      } catch (error) {
        if (!(error instanceof ClientError) || error.code !== "unauthorized") throw error;
        if (this.store.load()?.refreshToken === refreshToken) this.store.save(undefined);
      }
      return this.#load();
    };
    const locks = globalThis.navigator?.locks;
    return locks ? locks.request(`tidewire ${stale.device.id}`, renew) : renew();
  }
}
