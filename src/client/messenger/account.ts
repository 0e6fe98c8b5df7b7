import type { Caller } from "./caller.js";
import { path } from "./http.js";
import type { Contact, Device, Profile, User } from "./types.js";

/** The user's own profile, devices and contacts. */
export class Account {
  readonly #caller: Caller;

  /** @internal */
  constructor(caller: Caller) {
    this.#caller = caller;
  }

  profile(): Promise<User> {
    return this.#caller.json("/v1/me");
  }

  changeProfile(change: Profile): Promise<User> {
    return this.#caller.json("/v1/me", { method: "PATCH", json: change });
  }

  /** Signs out the user's other devices. */
  async changePassword(password: string, newPassword: string): Promise<void> {
    await this.#caller.json("/v1/me/password", { method: "PUT", json: { password, newPassword } });
  }

  async devices(): Promise<Device[]> {
    return (await this.#caller.json<{ devices: Device[] }>("/v1/devices")).devices;
  }

  /** Signs out a device; by default, this one. */
  async signOut(device?: string): Promise<void> {
    const own = this.#caller.keeper?.store.load()?.device.id;
    await this.#caller.json(path`/v1/devices/${device ?? own ?? ""}`, { method: "DELETE" });
    if ((device ?? own) === own) this.#caller.signOut();
  }

  async contacts(): Promise<Contact[]> {
    return (await this.#caller.json<{ contacts: Contact[] }>("/v1/contacts")).contacts;
  }

  setContact(user: string, change: Partial<Omit<Contact, "user">> = {}): Promise<Contact> {
    return this.#caller.json(path`/v1/contacts/${user}`, { method: "PUT", json: change });
  }

  async removeContact(user: string): Promise<void> {
    await this.#caller.json(path`/v1/contacts/${user}`, { method: "DELETE" });
  }

  /** The `applicationServerKey` for `pushManager.subscribe`. */
  async pushKey(): Promise<string> {
    return (await this.#caller.json<{ publicKey: string }>("/v1/push/key")).publicKey;
  }

  /** Takes a browser's `PushSubscription` or its JSON; `null` stops notifications. */
  async setPush(subscription: { endpoint?: string } | null): Promise<void> {
    await this.#caller.json("/v1/me/push", subscription ? { method: "PUT", json: subscription } : { method: "DELETE" });
  }
}
