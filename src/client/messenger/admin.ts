import type { Caller } from "./caller.js";
import { path } from "./http.js";
import type { AuditRecord, Device, NewUser, RoomSummary, Transfer, User, UserChange } from "./types.js";

type Forward = { after?: string; limit?: number };
type Backward = { before?: string; limit?: number };

/** What needs the API key, or an admin who has signed in. Lists are paged by the `id` of their last item. */
export class Admin {
  readonly #caller: Caller;

  /** @internal */
  constructor(caller: Caller) {
    this.#caller = caller;
  }

  createUser(user: NewUser): Promise<User> {
    return this.#caller.json("/v1/users", { json: user });
  }

  changeUser(id: string, change: UserChange): Promise<User> {
    return this.#caller.json(path`/v1/users/${id}`, { method: "PATCH", json: change });
  }

  async unlock(id: string): Promise<void> {
    await this.#caller.json(path`/v1/users/${id}/lockout`, { method: "DELETE" });
  }

  devices(query?: Forward & { user?: string }): Promise<{ devices: Device[]; more: boolean }> {
    return this.#caller.json("/v1/messenger/devices", { query });
  }

  rooms(query?: Forward): Promise<{ rooms: RoomSummary[]; more: boolean }> {
    return this.#caller.json("/v1/messenger/rooms", { query });
  }

  transfers(query?: Backward): Promise<{ transfers: Transfer[]; more: boolean }> {
    return this.#caller.json("/v1/messenger/transfers", { query });
  }

  audit(query?: Backward & { user?: string; action?: string }): Promise<{ records: AuditRecord[]; more: boolean }> {
    return this.#caller.json("/v1/messenger/audit", { query });
  }

  stats(): Promise<Record<"users" | "devices" | "rooms" | "files" | "fileBytes", number>> {
    return this.#caller.json("/v1/messenger/stats");
  }
}
