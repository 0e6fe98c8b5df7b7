// What access needs at once, held in every node's memory. The tables are the truth; facts in the log keep this in step.
import type { Database } from "./database.js";
import { sql } from "./sql.js";

/** Each says how something now is, so hearing one twice does no harm. A field that is left out stays as it was. */
export type Fact =
  | { is: "user"; user: string; admin?: boolean | undefined; disabled?: boolean | undefined }
  | { is: "device"; user: string; device: string; push: boolean }
  | { is: "signedOut"; user: string; device: string }
  | { is: "forgotten"; device: string }
  | { is: "contact"; user: string; contact: string; muted?: boolean | undefined; blocked?: boolean | undefined }
  | { is: "room"; room: string; direct?: boolean | undefined; archived?: boolean | undefined }
  | { is: "member"; room: string; user: string; admin?: boolean | undefined }
  | { is: "left"; room: string; user: string };

export interface Person {
  /** False for one who has been put in a room, but has neither an account nor visited. */
  registered: boolean;
  admin: boolean;
  disabled: boolean;
  readonly rooms: Set<string>;
  /** Those that are signed in. */
  readonly devices: Map<string, { push: boolean }>;
  readonly muted: Set<string>;
  readonly blocked: Set<string>;
}

export interface Roster {
  direct: boolean;
  archived: boolean;
  /** In the order that they joined. */
  readonly members: Map<string, { admin: boolean }>;
}

const newPerson = (): Person => ({
  registered: false,
  admin: false,
  disabled: false,
  rooms: new Set(),
  devices: new Map(),
  muted: new Set(),
  blocked: new Set(),
});

const STRANGER: Readonly<Person> = newPerson();

function toggle(set: Set<string>, item: string, present: boolean | undefined): void {
  if (present) set.add(item);
  else if (present === false) set.delete(item);
}

export class Directory {
  readonly #people = new Map<string, Person>();
  readonly #rooms = new Map<string, Roster>();
  readonly #signedOut = new Set<string>();

  person(user: string): Readonly<Person> {
    return this.#people.get(user) ?? STRANGER;
  }

  room(room: string): Readonly<Roster> | undefined {
    return this.#rooms.get(room);
  }

  membersOf(room: string): string[] {
    return [...(this.#rooms.get(room)?.members.keys() ?? [])];
  }

  /** The user, and everyone who shares a room with them. */
  circleOf(user: string): Set<string> {
    return new Set([user, ...[...this.person(user).rooms].flatMap((room) => this.membersOf(room))]);
  }

  isSignedOut(device: string): boolean {
    return this.#signedOut.has(device);
  }

  reset(facts: Iterable<Fact>): void {
    for (const known of [this.#people, this.#rooms, this.#signedOut]) known.clear();
    for (const fact of facts) this.learn(fact);
  }

  learn(fact: Fact): void {
    if (fact.is === "forgotten") {
      this.#signedOut.delete(fact.device);
    } else if (fact.is === "room") {
      const room = this.#roster(fact.room);
      room.direct = fact.direct ?? room.direct;
      room.archived = fact.archived ?? room.archived;
    } else {
      const person = this.#people.get(fact.user) ?? newPerson();
      this.#people.set(fact.user, person);
      this.#learnOf(person, fact);
    }
  }

  #learnOf(person: Person, fact: Extract<Fact, { user: string }>): void {
    switch (fact.is) {
      case "user":
        person.registered = true;
        person.admin = fact.admin ?? person.admin;
        person.disabled = fact.disabled ?? person.disabled;
        break;
      case "device":
        person.devices.set(fact.device, { push: fact.push });
        break;
      case "signedOut":
        person.devices.delete(fact.device);
        this.#signedOut.add(fact.device);
        break;
      case "contact":
        toggle(person.muted, fact.contact, fact.muted);
        toggle(person.blocked, fact.contact, fact.blocked);
        break;
      case "member": {
        const { members } = this.#roster(fact.room);
        members.set(fact.user, { admin: fact.admin ?? members.get(fact.user)?.admin ?? false });
        person.rooms.add(fact.room);
        break;
      }
      case "left":
        this.#roster(fact.room).members.delete(fact.user);
        person.rooms.delete(fact.room);
        break;
    }
  }

  #roster(id: string): Roster {
    const room = this.#rooms.get(id) ?? { direct: false, archived: false, members: new Map() };
    this.#rooms.set(id, room);
    return room;
  }
}

/** Each row is a fact. Its only numbers are flags. */
const snapshot = [
  sql`SELECT 'user' AS "is", id AS "user", admin, disabled FROM messenger_users`,
  sql`SELECT CASE signed_out WHEN 0 THEN 'device' ELSE 'signedOut' END AS "is", user_id AS "user", id AS device,
    CASE WHEN push IS NULL THEN 0 ELSE 1 END AS push FROM messenger_devices`,
  sql`SELECT 'contact' AS "is", user_id AS "user", contact_id AS contact, muted, blocked
    FROM messenger_contacts WHERE muted + blocked > 0`,
  sql`SELECT 'room' AS "is", id AS room, direct, archived FROM messenger_rooms`,
  sql`SELECT 'member' AS "is", room_id AS room, user_id AS "user", admin FROM messenger_members ORDER BY joined_at, user_id`,
];

export async function readFacts(database: Database): Promise<Fact[]> {
  const rows = await Promise.all(snapshot.map((query) => database.rows<Record<string, unknown>>(query)));
  return rows.flat().map((row) => {
    const fields = Object.entries(row).map(([name, value]) => [name, typeof value === "number" ? value > 0 : value]);
    return Object.fromEntries(fields);
  });
}
