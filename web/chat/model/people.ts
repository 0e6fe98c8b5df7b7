import type { Contact, Messenger, User } from "../../../src/client/messenger/index.js";

/** Profiles, fetched the first time that the page needs each. */
export class People {
  online = new Set<string>();
  contacts = new Map<string, Contact>();

  readonly #api: Messenger;
  readonly #changed: () => void;
  readonly #profiles = new Map<string, User | undefined>();

  constructor(api: Messenger, changed: () => void) {
    this.#api = api;
    this.#changed = changed;
  }

  profile(id: string): User | undefined {
    if (!this.#profiles.has(id)) {
      this.#profiles.set(id, undefined);
      void this.refresh(id);
    }
    return this.#profiles.get(id);
  }

  name(id: string): string {
    return this.contacts.get(id)?.alias || (this.profile(id)?.name ?? id);
  }

  remember(users: readonly User[]): void {
    for (const user of users) this.#profiles.set(user.id, user);
    this.#changed();
  }

  /** Someone who has never visited has no profile, and is shown by their id. */
  refresh(id: string): Promise<void> {
    return this.#api.user(id).then(
      (user) => this.remember([user]),
      () => {},
    );
  }

  async refreshOnline(): Promise<void> {
    this.online = new Set(await this.#api.online());
  }

  async refreshContacts(): Promise<void> {
    this.contacts = new Map((await this.#api.account.contacts()).map((contact) => [contact.user, contact]));
  }
}
